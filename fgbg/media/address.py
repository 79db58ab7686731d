"""What the user named as a source, and how FFmpeg opens it."""

import errno
import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import av

from fgbg.errors import InputError, OptionError, without_passwords

SCHEMES = ("rtsp", "rtsps", "http", "https")
# So that a playlist from the network cannot name a local file.
_NETWORK = "rtsp,rtsps,rtp,tcp,udp,tls,http,https,httpproxy,crypto"
# Microseconds of a stream that FFmpeg studies before its first frame. Its own 5 s are a long wait.
_STUDIED = "500000"

_CAUSES: dict[type[Exception], str] = {
    av.error.HTTPUnauthorizedError: "the user name or password is wrong or missing (401)",
    av.error.HTTPForbiddenError: "this user may not see it, or the password is wrong (403)",
    av.error.HTTPNotFoundError: "the server has no stream at that path (404)",
    av.error.ExitError: "no answer came in time",
    av.error.TimeoutError: "no answer came in time",
    av.error.ConnectionRefusedError: "nothing listens at that address and port",
    av.error.InvalidDataError: "what it sends is not video",
    av.error.EOFError: "it ended before any video came",
}


@dataclass(frozen=True)
class Address:
    kind: Literal["network", "device", "pipe", "file"]
    name: str
    """For messages. It holds no password."""
    url: str = field(repr=False)

    @classmethod
    def of(cls, text: str) -> "Address":
        if text == "-":
            if os.isatty(0):
                raise OptionError("- reads video from standard input, but nothing is piped in.")
            return cls("pipe", "Standard input", "pipe:0")
        name = without_passwords(text)
        if match := re.fullmatch(r"([a-z][a-z0-9+]+)://(.*)", text, re.IGNORECASE | re.DOTALL):
            if (scheme := match[1].lower()) not in SCHEMES:
                raise OptionError(
                    f"{name} is no RTSP or HTTP address. Pipe it in: ffmpeg -i ADDRESS -c copy -f "
                    "mpegts - | fgbg watch -"
                )
            return cls("network", name, f"{scheme}://{_escaped(match[2])}")
        path = Path(text)
        if not os.path.lexists(path):
            if "@" in text:
                name = "…@" + name.rpartition("@")[2]
            raise InputError(
                f"{name} does not exist. A camera is an address such as rtsp://HOST/PATH, or a "
                "device such as /dev/video0."
            )
        if path.is_dir():
            raise InputError(f"{name} is a folder. fgbg separate reads folders.")
        if path.is_char_device():
            if sys.platform != "linux":
                raise InputError(f"{name}: devices are read only on Linux. Pipe it in with ffmpeg.")
            return cls("device", name, str(path))
        return cls("file" if path.is_file() else "pipe", name, f"file:{path.absolute()}")

    @property
    def format(self) -> str | None:
        return "v4l2" if self.kind == "device" else None

    @property
    def options(self) -> dict[str, str]:
        options = {"analyzeduration": _STUDIED, "protocol_whitelist": "file,pipe"}
        if self.kind == "network":
            options["protocol_whitelist"] = _NETWORK
        if self.url.startswith("rtsp"):
            options["rtsp_flags"] = "prefer_tcp"  # UDP loses packets whenever the reader pauses.
        return options

    def cause(self, error: av.FFmpegError) -> str:
        """In our own words, since FFmpeg's quote the address."""
        if self.kind == "device" and error.errno == errno.ENOTTY:
            return "it is not a camera"
        return _CAUSES.get(type(error)) or without_passwords(str(error.strerror)).lower()


def _escaped(rest: str) -> str:
    """A password with / ? or # in it would be taken for a port and a path, and the user's name for
    the host."""
    login, at, place = rest.rpartition("@")
    first = re.split(r"[/?#]", login)[0]
    in_path = re.fullmatch(r"(\[.*\]|[^:@]*)(:\d+)?", first)  # It is the host, so the @ is later.
    return rest if not at or first == login or in_path else f"{quote(login, safe=':%')}@{place}"
