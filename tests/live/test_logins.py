"""A login with any characters is parsed for the right host, and is never printed."""

import json
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgbg
from fgbg.core.logins import redact, redact_quotations
from fgbg.io.address import Address

SPECIAL_CHARACTERS = st.text("/?#@:&=' \"\\.*é\t0123456789", max_size=6)
# Each secret has the markers Qx and Zv among its special characters. Neither may ever be printed.
SECRETS = st.builds("{}Qx{}Zv{}".format, SPECIAL_CHARACTERS, SPECIAL_CHARACTERS, SPECIAL_CHARACTERS)
USERS = st.sampled_from(["admin", "front door", "me@home.example", "john.doe"])


@settings(max_examples=300)
@given(USERS, SECRETS, st.sampled_from(["127.0.0.1:8554", "[::1]", "localhost"]))
def test_a_login_is_separated_from_its_host(user, password, host):
    parts = urlsplit(Address.of(f"rtsp://{user}:{password}@{host}/cam").url)
    assert (unquote(parts.username), unquote(parts.password)) == (user, password)
    assert (parts.netloc.rpartition("@")[2], parts.path) == (host, "/cam")


ADDRESS_TEMPLATES = [
    "rtsp://{user}:{secret}@127.0.0.1:8554/cam",
    "rtsp://{user}:{secret}@camera:55x/cam",
    "https://{secret}@camera/cam",
    "rtsp://camera:8554/cam?anything={secret}&channel=1",
    "rtsps://camera/{secret}",
    "camera:8554/{secret}",
]


@settings(max_examples=500)
@given(USERS, SECRETS, st.sampled_from(ADDRESS_TEMPLATES))
def test_no_form_of_an_address_shows_its_secret(user, secret, template):
    address = template.format(user=user, secret=secret)
    forms = address, repr(address), json.dumps(address), Path(address), " ".join(address.split())
    output = redact(address) + redact_quotations(" and ".join(map(str, forms)), ["watch", address])
    assert "Qx" not in output and "Zv" not in output and user not in output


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
def test_a_login_is_separated_from_a_named_host(rest, login):
    parts = urlsplit(Address.of(f"rtsp://{rest}").url)
    assert (unquote(parts.netloc.rpartition("@")[0]) or None) == login


def test_a_short_password_is_not_redacted_from_unrelated_text():
    line = '{"first_frame": 1, "clock": "12:01"}'
    assert redact_quotations(line, ["rtsp://me:1@127.0.0.1/"]) == line


@pytest.mark.slow
def test_no_error_of_a_command_or_the_library_shows_a_secret(command, walk, monkeypatch):
    monkeypatch.setenv("FGBG_DEBUG", "1")
    for rest in ("front door:my Qx@127.0.0.1/", "127.0.0.1/a?u=my@Qx", "127.0.0.1/Qx/Qx.Qx"):
        address = f"ftp://{rest}"
        output = command("watch", address, code=2).err + command("watch", "a", address, code=2).err
        output += "".join(command("separate", walk, address, "--json", "--no-video", code=3)[1:])
        output += command(address, code=2).err
        output += command("separate", walk, f"--rank={address}", code=2).err
        output += command("info", address, code=1).err + str(list(Path().rglob("*")))
        with pytest.raises(fgbg.InputError) as raised:
            fgbg.separate(address)
        assert "Qx" not in f"{output}{raised.value}{Path('outputs/index.html').read_text()}"


def test_a_long_error_keeps_its_start_and_its_end_and_no_part_of_a_secret(command):
    output = command("watch", "a" * 650_000, code=1).err
    assert len(output) <= 1001 and output.startswith("Error: aaa") and "/dev/video0" in output
    output = command("watch", "a", "b" * 300, f"rtsp://127.0.0.1/{'Qx' * 2000}", code=2).err
    assert "Qx" not in output


def test_neither_the_index_nor_a_schedulers_error_shows_a_secret(command, walk):
    addresses = "ftp://127.0.0.1/Qx1/a.Qx", "ftp://127.0.0.1/Qx2/a.Qx"
    command("separate", walk, *addresses, "--no-video", code=3)
    assert "Qx" not in Path("outputs/index.html").read_text()
    Path("a.toml").write_text("scheduler = 'tcp://127.0.0.1:port/Qx'")
    assert "Qx" not in command("separate", walk, "--config", "a.toml", code=1).err
