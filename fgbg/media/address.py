"""What the user named as a source, and how FFmpeg opens it."""

import errno
import os
import re
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import av

from fgbg.errors import InputError, OptionError
from fgbg.logins import Parts, masked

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
# FFmpeg gives these only as an input/output error, and says more in its log.
_LOGGED = {
    "failed verification": "its certificate is not signed by any in --ca-file, or has expired",
    "does not match hostname": "its certificate is for another host",
    "partial file": "it is an MP4 whose index comes last, and its server cannot send parts of a "
    "file. Download it first",
}


@dataclass(frozen=True)
class Address:
    kind: Literal["network", "device", "pipe", "file"]
    name: str
    """For messages. It holds no password."""
    url: str = field(repr=False)
    ca_file: Path | None = None
    """The certificates that a camera's own must be signed by."""

    @classmethod
    def of(cls, text: str, ca_file: Path | None = None) -> "Address":
        if text == "-":
            if os.isatty(0):
                raise OptionError("- reads video from standard input, but nothing is piped in.")
            return cls("pipe", "Standard input", "pipe:0")
        name = masked(text)
        if match := re.fullmatch(r"([a-z][a-z0-9+]+)://.*", text, re.IGNORECASE | re.DOTALL):
            if match[1].lower() not in SCHEMES:
                raise OptionError(
                    f"{name} is no RTSP or HTTP address. Pipe it in: ffmpeg -i ADDRESS -c copy -f "
                    "mpegts - | fgbg watch -"
                )
            return cls("network", name, Parts.of(text).escaped(), ca_file and _checked(ca_file))
        path = Path(text)
        if not os.path.lexists(path):
            name = Parts.of(text).masked()  # It may be an address that lacks its scheme.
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
    def is_encrypted(self) -> bool:
        return self.url.startswith(("rtsps:", "https:"))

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
        if self.ca_file:
            options |= {"tls_verify": "1", "ca_file": str(self.ca_file)}
        elif self.kind == "network":
            options["tls_verify"] = "0"  # Most cameras sign their own, and FFmpeg may refuse those.
        return options

    def cause(self, error: av.FFmpegError, log: str = "") -> str:
        """In our own words, since FFmpeg's quote the address. `log` is of the opening."""
        if self.kind == "device" and error.errno == errno.ENOTTY:
            return "it is not a camera"
        logged = next((cause for words, cause in _LOGGED.items() if words in log), None)
        return logged or _CAUSES.get(type(error)) or str(error.strerror).lower()


def _checked(ca_file: Path) -> Path:
    """FFmpeg takes a file that it cannot read for one that trusts nobody."""
    try:
        ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise OptionError(f"--ca-file {ca_file} holds no certificate in PEM form.") from None
    except OSError as error:
        raise OptionError(f"Cannot read --ca-file {ca_file}: {error.strerror}.") from None
    return ca_file.absolute()
