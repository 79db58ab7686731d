"""Whatever a password holds, it goes to the right host and to no screen."""

import json
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgbg
from fgbg.core.logins import redact, redact_quotations
from fgbg.io.address import Address

SIGNS = st.text("/?#@:&=' \"\\.*é\t0123456789", max_size=6)
# What must not show is on both sides of the awkward signs.
SECRETS = st.builds("{}Qx{}Zv{}".format, SIGNS, SIGNS, SIGNS)
USERS = st.sampled_from(["admin", "front door", "me@home.example", "john.doe"])


@settings(max_examples=300)
@given(USERS, SECRETS, st.sampled_from(["127.0.0.1:8554", "[::1]", "localhost"]))
def test_a_login_is_parted_from_its_host(user, password, host):
    parts = urlsplit(Address.of(f"rtsp://{user}:{password}@{host}/cam").url)
    assert (unquote(parts.username), unquote(parts.password)) == (user, password)
    assert (parts.netloc.rpartition("@")[2], parts.path) == (host, "/cam")


PLACES = [
    "rtsp://{user}:{secret}@127.0.0.1:8554/cam",
    "rtsp://{user}:{secret}@camera:55x/cam",
    "https://{secret}@camera/cam",
    "rtsp://camera:8554/cam?anything={secret}&channel=1",
    "rtsps://camera/{secret}",
    "camera:8554/{secret}",
]


@settings(max_examples=500)
@given(USERS, SECRETS, st.sampled_from(PLACES))
def test_no_form_of_an_address_shows_its_secret(user, secret, place):
    address = place.format(user=user, secret=secret)
    forms = address, repr(address), json.dumps(address), Path(address), " ".join(address.split())
    said = redact(address) + redact_quotations(" and ".join(map(str, forms)), ["watch", address])
    assert "Qx" not in said and "Zv" not in said and user not in said


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("rtsp://admin:p@ss@camera:554/token?key=1", "rtsp://camera:554"),
        ("https://[::1]:8443/a.m3u8", "https://[::1]:8443"),
        ("rtsp://admin:p@ss/word@camera", "rtsp://***"),
        ("rtsp://admin:password", "rtsp://***"),
        ("admin:password@camera/stream", "camera"),
        ("clips/take@2x.mp4", "clips/take@2x.mp4"),
    ],
)
def test_only_the_scheme_and_a_certain_host_and_port_are_shown(address, shown):
    assert redact(address) == shown


@pytest.mark.parametrize(
    ("rest", "login"),
    [
        ("admin:2024#Cam@camera", "admin:2024#Cam"),
        ("admin:2024/Cam@camera/stream", "admin:2024/Cam"),
        ("admin:p@ss/word@camera", "admin:p@ss/word"),
        ("admin:pw@camera/cam?pwd=my@Secret99", "admin:pw"),
        ("camera:554/cam?user=admin&pwd=my@Secret.99", None),
        ("camera:554/user=admin_password=a@b_channel=1.sdp", None),
        ("cam.example:8080/picture@2x.mjpg", None),
        ("camera/picture@2x.mjpg", None),
    ],
)
def test_a_host_with_a_name_is_found_too(rest, login):
    parts = urlsplit(Address.of(f"rtsp://{rest}").url)
    assert (unquote(parts.netloc.rpartition("@")[0]) or None) == login


def test_a_short_password_spoils_no_other_text():
    line = '{"first_frame": 1, "clock": "12:01"}'
    assert redact_quotations(line, ["rtsp://me:1@127.0.0.1/"]) == line


def test_no_error_of_a_command_or_the_library_shows_one(command, walk, monkeypatch):
    monkeypatch.setenv("FGBG_DEBUG", "1")
    for rest in ("front door:my Qx@127.0.0.1/", "127.0.0.1/a?u=my@Qx", "127.0.0.1/Qx/Qx.Qx"):
        address = f"ftp://{rest}"
        said = command("watch", address, code=2).err + command("watch", "a", address, code=2).err
        said += "".join(command("separate", walk, address, "--json", "--no-video", code=3)[1:])
        said += command(address, code=2).err
        said += command("separate", walk, f"--rank={address}", code=2).err
        said += command("info", address, code=1).err + str(list(Path().rglob("*")))
        with pytest.raises(fgbg.InputError) as raised:
            fgbg.separate(address)
        assert "Qx" not in f"{said}{raised.value}{Path('outputs/index.html').read_text()}"


def test_a_long_error_keeps_its_start_and_its_end_and_no_part_of_a_secret(command):
    said = command("watch", "a" * 650_000, code=1).err
    assert len(said) <= 1001 and said.startswith("Error: aaa") and "/dev/video0" in said
    said = command("watch", "a", "b" * 300, f"rtsp://127.0.0.1/{'Qx' * 2000}", code=2).err
    assert "Qx" not in said


def test_neither_the_index_nor_a_schedulers_error_shows_a_secret(command, walk):
    addresses = "ftp://127.0.0.1/Qx1/a.Qx", "ftp://127.0.0.1/Qx2/a.Qx"
    command("separate", walk, *addresses, "--no-video", code=3)
    assert "Qx" not in Path("outputs/index.html").read_text()
    Path("a.toml").write_text("scheduler = 'tcp://127.0.0.1:port/Qx'")
    assert "Qx" not in command("separate", walk, "--config", "a.toml", code=1).err
