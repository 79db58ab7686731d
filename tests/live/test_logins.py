"""Whatever a password holds, it goes to the right host and to no screen."""

import json
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fgbg
from fgbg.logins import Parts, masked, without_secrets
from fgbg.media.address import Address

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


@settings(max_examples=300)
@given(USERS, SECRETS, st.booleans())
def test_no_form_of_an_address_shows_its_secret(user, secret, in_query):
    address = f"rtsp://{user}:{secret}@127.0.0.1:8554/cam"
    if in_query:
        address = f"rtsp://127.0.0.1:8554/cam?user={user}&pwd={secret.replace('&', '')}&channel=1"
    forms = address, repr(address), json.dumps(address), Path(address), " ".join(address.split())
    said = masked(address) + without_secrets(" and ".join(map(str, forms)), ["watch", address])
    assert "Qx" not in said and "Zv" not in said and said.count("127.0.0.1:8554/cam") == 6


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
    assert Parts.of(f"rtsp://{rest}").login == login


def test_a_short_password_spoils_no_other_text():
    line = '{"first_frame": 1, "clock": "12:01"}'
    assert without_secrets(line, ["rtsp://me:1@127.0.0.1/"]) == line


def test_no_error_of_a_command_or_the_library_shows_one(command, walk, monkeypatch):
    monkeypatch.setenv("FGBG_DEBUG", "1")
    for address in ("ftp://front door:my Qx@127.0.0.1/", "ftp://127.0.0.1/a?u=b&pwd=my@Qx"):
        said = command("watch", address, code=2).err + command("watch", "a", address, code=2).err
        said += "".join(command("separate", walk, address, "--json", "--no-video", code=3)[1:])
        with pytest.raises(fgbg.InputError) as raised:
            fgbg.separate(address)
        assert "Qx" not in f"{said}{raised.value}{Path('outputs/index.html').read_text()}"
