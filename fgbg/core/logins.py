"""Parsing of the login in a camera's address, and redaction of addresses in messages.

Any part of an address other than its scheme, host and port may be a secret.
"""

import json
import math
import os
import re
from collections.abc import Iterable
from pathlib import PurePath
from urllib.parse import quote

# Matches a URL's scheme, such as rtsp://. One slash is enough, since converting an address to a
# path drops the second.
_SCHEME = re.compile(r"([a-z][a-z0-9+]+):/+", re.IGNORECASE)
# An address that lacks its scheme is recognised by a login, a port, an IP address or a query.
_SCHEMELESS = re.compile(r"[^/]*:[^\\/].*@|[\w.-]+:\d+/|\d+(\.\d+){3}/|.*\?.*=", re.DOTALL)
_HOST = re.compile(r"(\[[\w:.%]+\]|[\w.-]+)(:\d{1,5})?(?=[/?#]|\Z)")
# Matches hosts that are unlikely to be part of a password: localhost and IP addresses.
_CERTAIN_HOST = re.compile(r"localhost|\[.*\]|\d+(\.\d+){3}")


def escape_login(address: str) -> str:
    """Percent-encode the login of an address, so that a URL parser finds the intended host.

    A password may hold any of @ / ? and #, and a path or query may hold an @. The address is split
    at the @ that leaves the likeliest host.
    """
    scheme, _, rest = address.partition("://")
    starts = [0, *(match.end() for match in re.finditer("@", rest))]
    start = max(reversed(starts), key=lambda index: _host_likelihood(rest[:index], rest[index:]))
    login = quote(rest[: start - 1], ":%", errors="surrogateescape") + "@" if start else ""
    return f"{scheme.lower()}://{login}{rest[start:]}"


def _host_likelihood(before: str, after: str) -> float:
    """Score how likely it is that `before` is the login and `after` begins with the host."""
    host = _HOST.match(after)
    if not host or re.match(r"[^:]*[/?#]", before):
        return -math.inf
    evidence = [
        (2, _CERTAIN_HOST.fullmatch(host[1])),
        (1, "." in host[1]),
        (0.25, host[2]),
        (0.5, before and after.startswith("/", host.end()) and not re.match("[^=]*@", after)),
        # The @ probably lies in the value of a query parameter, and does not end the login.
        (-1.75, re.search(r"/.*[?&;_]\w+=", before)),
        (-0.75, re.match(r"[^/]*\?\w+=", before)),
        # The @ probably lies inside a user name, such as an e-mail address.
        (-1.5, before and ":" not in before and "@" in after),
        # A # before a later @ probably lies inside a password.
        (-3, re.match("[^=]*#.*@", after, re.DOTALL)),
    ]
    return sum(weight for weight, holds in evidence if holds)


def redact(text: str) -> str:
    """Reduce an address to its scheme, host and port. Return any other text unchanged."""
    scheme = _SCHEME.match(text)
    if not (scheme or _SCHEMELESS.match(text)) or os.path.lexists(text):
        return text
    login, _, rest = text[scheme.end() if scheme else 0 :].rpartition("@")
    host = _HOST.match(rest)
    # If / ? or # precedes the last @, that @ may be in a query, and the apparent host may be part
    # of a secret token. The host is then hidden too.
    shown = host[0] if host and not re.search("[/?#]", login) else "***"
    return f"{scheme[1]}://{shown}" if scheme else shown


def redact_quotations(text: str, words: Iterable[str]) -> str:
    """Redact the addresses among a command's `words` wherever `text` quotes them."""
    # Strip any --option= or zone's name= that precedes an address in a command-line word.
    values = (re.sub(r"^(--[\w-]+=)?([^=:]+=(?=\w+://))?", "", word) for word in words)
    replacements = {
        form: redact(value)
        for value in values
        if redact(value) != value
        for form in _quoted_forms(value)
    }
    for form in sorted(replacements, key=len, reverse=True):
        text = text.replace(form, replacements[form])
    return text


def _quoted_forms(address: str) -> set[str]:
    """Return the forms in which a message may quote an address.

    The address may be as typed or converted to a path. Either may then be plain, escaped for Python
    or JSON, or have its whitespace collapsed.
    """
    return {
        form
        for text in (address, str(PurePath(address)))
        for form in (text, repr(text)[1:-1], json.dumps(text)[1:-1], " ".join(text.split()))
    }
