"""Parse the source of `fgbg watch`, and give the options with which FFmpeg opens it."""

import errno
import os
import re
import ssl
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import av

from fgbg.core.errors import InputError, OptionError
from fgbg.core.logins import escape_login, redact

SCHEMES = ("rtsp", "rtsps", "http", "https")
# The protocols that a network source may use. They exclude local files.
_NETWORK = "rtsp,rtsps,rtp,tcp,udp,tls,http,https,httpproxy"
# FFmpeg's playlist formats. They are refused because they open further addresses, whose
# certificates FFmpeg does not verify.
_NESTING_FORMATS = {"hls", "dash", "concat", "imf"}
# Microseconds of a stream that FFmpeg analyses before its first frame. The default is 5 s.
_ANALYSIS_MICROSECONDS = "500000"

PIPE_ADVICE = "Pipe it in: ffmpeg -i ADDRESS -c copy -f mpegts - | fgbg watch -"
CAUSES = {
    "timeout": "no answer came in time",
    "refused": "nothing listens at that address and port",
    "not video": "what it sends is not video",
    "untrusted": "its certificate is not signed by a trusted authority, or has expired. Give the "
    "camera's certificate or its authority's with --ca-file, or skip the check with --insecure",
    "wrong host": "its certificate is for another host. Use the host name that it is for, give "
    "the camera and --ca-file a certificate for this address, or skip the check with --insecure",
}
HTTP_CAUSES = {
    401: "the user name or password is wrong or missing (401)",
    403: "this user may not see it, or the password is wrong (403)",
    404: "the server has no stream at that path (404)",
}
_FFMPEG_CAUSES: dict[type[Exception], str] = {
    av.error.HTTPUnauthorizedError: HTTP_CAUSES[401],
    av.error.HTTPForbiddenError: HTTP_CAUSES[403],
    av.error.HTTPNotFoundError: HTTP_CAUSES[404],
    av.error.ExitError: CAUSES["timeout"],
    av.error.TimeoutError: CAUSES["timeout"],
    av.error.ConnectionRefusedError: CAUSES["refused"],
    av.error.InvalidDataError: CAUSES["not video"],
    av.error.EOFError: "it ended before any video came",
}
# FFmpeg raises a plain input/output error for these causes, and names them only in its log.
_LOGGED_CAUSES = {
    "failed verification": CAUSES["untrusted"],
    "does not match hostname": CAUSES["wrong host"],
    "partial file": "it is an MP4 whose index comes last, and its server cannot send parts of a "
    "file. Download it first",
}


class SourceError(Exception):
    """The source cannot be opened, or has stopped. The exception's text says why."""


@dataclass(frozen=True)
class Address:
    """A camera, device, pipe or file to watch."""

    kind: Literal["network", "device", "pipe", "file"]
    name: str
    """The name for messages. Of a network address it holds only the scheme, host and port."""
    url: str = field(repr=False)
    ca_file: Path | None = None
    """The certificates to trust in place of the system's authorities."""
    insecure: bool = False
    """Whether any certificate is accepted."""

    @classmethod
    def of(cls, text: str, ca_file: Path | None = None, insecure: bool = False) -> "Address":
        """Parse and check the SOURCE of `fgbg watch`."""
        if ca_file and insecure:
            raise OptionError("--insecure skips the check that --ca-file is for. Give only one.")
        if text == "-":
            if os.isatty(0):
                raise OptionError("- reads video from standard input, but nothing is piped in.")
            return cls("pipe", "Standard input", "pipe:0")
        name = redact(text)
        if match := re.fullmatch(r"([a-z][a-z0-9+]+)://.*", text, re.IGNORECASE | re.DOTALL):
            if match[1].lower() not in SCHEMES:
                raise OptionError(f"{name} is no RTSP or HTTP address. {PIPE_ADVICE}")
            ca_file = ca_file and _check_ca_file(ca_file)
            return cls("network", name, escape_login(text), ca_file, insecure)
        path = Path(text)
        if not os.path.lexists(path):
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
        """The FFmpeg input format to force, or None to let FFmpeg detect it."""
        return "v4l2" if self.kind == "device" else None

    @property
    def options(self) -> dict[str, str]:
        """FFmpeg's options for opening the source."""
        options = {"analyzeduration": _ANALYSIS_MICROSECONDS, "protocol_whitelist": "file,pipe"}
        if self.kind != "network":
            return options
        options |= {
            "protocol_whitelist": _NETWORK,
            "format_whitelist": ",".join(av.formats_available - _NESTING_FORMATS),
            # Prefer TCP, because UDP loses packets whenever the reader pauses.
            "rtsp_flags": "prefer_tcp",
            # Keep following a live MPEG transport stream when its video moves to a new packet
            # identifier (PID).
            "merge_pmt_versions": "1",
            "tls_verify": "0" if self.insecure else "1",
        }
        if ca_file := self.ca_file or _system_ca_file():
            options["ca_file"] = str(ca_file)
        return options

    def describe_failure(self, error: av.FFmpegError, log: str = "") -> str:
        """Describe a connection error without FFmpeg's text, which quotes the address.

        `log` holds what FFmpeg logged while it opened the source.
        """
        if self.kind == "device" and error.errno == errno.ENOTTY:
            return "it is not a camera"
        logged = next((cause for words, cause in _LOGGED_CAUSES.items() if words in log), None)
        return logged or _FFMPEG_CAUSES.get(type(error)) or str(error.strerror).lower()


def _system_ca_file() -> Path | None:
    """Find the system's CA certificates. PyAV's FFmpeg looks only at Red Hat's path."""
    paths = ssl.get_default_verify_paths()
    if paths.cafile:
        return Path(paths.cafile)
    if paths.capath and (bundle := Path(paths.capath, "ca-certificates.crt")).exists():
        return bundle
    return None


def _check_ca_file(ca_file: Path) -> Path:
    """Refuse an unreadable CA file, which FFmpeg would take for one that trusts nobody."""
    try:
        ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise OptionError(f"--ca-file {ca_file} holds no certificate in PEM form.") from None
    except OSError as error:
        raise OptionError(f"Cannot read --ca-file {ca_file}: {error.strerror}.") from None
    return ca_file.absolute()
