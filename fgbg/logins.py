"""Where the login is in an address as people type it, and how its secrets stay out of sight."""

import ipaddress
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import quote

MASK = "***"

# A path has one slash where the address had two.
_SCHEME = re.compile(r"[a-z][a-z0-9+]+:/+", re.IGNORECASE)
_HOST = re.compile(r"(\[[\w:.%]+\]|[\w.-]+)(:\d{1,5})?(?=[/?#]|\Z)")
# A parameter such as pwd=, whose value runs up to the next parameter.
_SECRET = re.compile(
    r"((?:pass|pw|token|secret|key|auth|loginpas)\w*=|[?&]p=)(.+?)(?=&[\w.-]+=|\Z)",
    re.IGNORECASE | re.DOTALL,
)


class Parts(NamedTuple):
    scheme: str
    """With its slashes."""
    login: str | None
    """The user's name, and perhaps a colon and the password."""
    place: str
    """The host and all that follows it."""

    @classmethod
    def of(cls, address: str) -> "Parts":
        """Nobody escapes a password, so it may hold any of @ / ? and #, and so may a parameter. Of
        all the ways to read the address, this is the one with the likeliest host."""
        scheme = match[0] if (match := _SCHEME.match(address)) else ""
        rest = address[len(scheme) :]
        ends = [-1, *(at for at, sign in enumerate(rest) if sign == "@")]
        end = max(reversed(ends), key=lambda at: _likelihood(rest[: max(at, 0)], rest[at + 1 :]))
        return cls(scheme, None if end < 0 else rest[:end], rest[end + 1 :])

    def escaped(self) -> str:
        """As FFmpeg needs it, which takes the first of / ? and # for the end of the host."""
        login = (
            "" if self.login is None else quote(self.login, ":%", errors="surrogateescape") + "@"
        )
        return self.scheme.lower() + login + self.place

    def masked(self) -> str:
        user, colon, _ = (self.login or "").partition(":")
        login = "" if self.login is None else f"{user}{colon and colon + MASK}@"
        return self.scheme + login + _SECRET.sub(rf"\1{MASK}", self.place)

    def secrets(self) -> list[tuple[str, str, str]]:
        """Each with what comes before and after it."""
        password = (self.login or "").partition(":")[2]
        found = [(key, value, "") for key, value in _SECRET.findall(self.place)]
        return [(":", password, "@")] * bool(password) + found


def _likelihood(login: str, place: str) -> float:
    """That the place begins with the host: a number beats a name with dots, which beats a word."""
    if re.match(r"[^:]*[/?#]", login) or not (host := _HOST.match(place)):
        return -9
    points = 1 + ("." in host[1]) + 0.25 * bool(host[2])
    with suppress(ValueError):
        points = (
            3 if host[1] == "localhost" or ipaddress.ip_address(host[1].strip("[]")) else points
        )
    if login and place[host.end() :].startswith("/") and "@" not in _SECRET.sub("", place):
        points += 0.5
    # These speak against it: the @ before it is in a parameter, or a later @ may end a password.
    path = re.split(r"[/?]", login, maxsplit=1)[1:]
    points -= 1.75 if path and _SECRET.search(f"?{path[0]}") else bool(re.search(r"\?\w+=", login))
    points -= 3 * bool(re.match(r"[^=]*#.*@", place, re.DOTALL))
    return points - 1.5 * bool(login and ":" not in login and "@" in place)


def masked(text: str) -> str:
    """An address without its secrets. Any other text stays as it is."""
    return Parts.of(text).masked() if _SCHEME.match(text) else text


def without_secrets(text: str, words: Iterable[str]) -> str:
    """Hides the secrets of the addresses among `words`, in any form that a message may quote.

    Each is known by the signs around it, since a password such as 1 is also part of other text.
    """
    addresses = (word[match.start() :] for word in words if (match := _SCHEME.search(word)))
    hidden = {
        before + form + after: before + MASK + after
        for address in addresses
        for before, secret, after in Parts.of(address).secrets()
        for form in _forms(secret)
    }
    if not hidden:
        return text
    pattern = "|".join(map(re.escape, sorted(hidden, key=len, reverse=True)))
    return re.sub(pattern, lambda found: hidden[found[0]], text)


def _forms(secret: str) -> set[str]:
    """As it is and within a path; and each of those quoted by Python or as JSON, or on one line."""
    plain = {secret, str(PurePath(f"x{secret}x"))[1:-1], str(PurePath(f"x{secret}"))[1:]} - {""}
    changes = (
        str,
        lambda one: repr(one)[1:-1],
        lambda one: repr(f'{one}"')[1:-2],
        lambda one: json.dumps(one)[1:-1],
        lambda one: re.sub(r"\s+", " ", one),
        lambda one: quote(one, ":%", errors="surrogateescape"),
    )
    return {change(one) for one in plain for change in changes}
