"""Download the segments of an HLS playlist as one stream of bytes.

FFmpeg's own HLS reader verifies no certificate of a segment or a key, and it does not tell which
segments it has read.
"""

import base64
import hashlib
import io
import ssl
import time
import urllib.request
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException, HTTPResponse
from string import punctuation
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urljoin, urlsplit

import av
import m3u8

from fgbg.io.address import CAUSES, HTTP_CAUSES, PIPE_ADVICE, Address, SourceError

# A live playlist is joined this many segments before its end, as RFC 8216 advises.
LIVE_SEGMENTS = 3
# A live playlist has stalled after this many timeouts, or target durations, with no new segment.
STALL_FACTOR = 3
# At most this much of a playlist is read, since it is held in memory.
MAX_PLAYLIST_BYTES = 2**24
# A larger segment is refused, since it is held in memory.
MAX_SEGMENT_BYTES = 2**28

# OpenSSL's codes for a certificate that is valid, but for another host name or IP address.
_HOST_MISMATCH = (62, 64)
# Some servers refuse urllib's own name.
_HEADERS = {"User-Agent": "fgbg"}


class History:
    """The latest segments that were read, by content, since a restarted server reuses names."""

    def __init__(self) -> None:
        self._digests: deque[tuple[int, bytes]] = deque(maxlen=1000)

    def __bool__(self) -> bool:
        return bool(self._digests)

    def add(self, sequence: int, content: bytes) -> bool:
        """Record a segment, and return whether it is new."""
        entry = sequence, hashlib.sha256(content).digest()
        if entry in self._digests:
            return False
        self._digests.append(entry)
        return True


class Playlist(io.RawIOBase):
    """A file that ends when the playlist ends, stalls or fails. Opening may raise `SourceError`."""

    def __init__(self, address: Address, history: History, timeout: float) -> None:
        self._client = _WebClient(address, timeout)
        self._history = history
        self._url = address.url
        self._load()
        if variants := self._listing.playlists:
            self._url = urljoin(self._base, max(variants, key=_quality).uri)
            self._load()
        # A live playlist that has since been closed must not be read again from its start.
        self.live = bool(history) or not self._listing.is_endlist
        self._target_duration = max(self._listing.target_duration or 1, 1)
        self.stall_seconds = STALL_FACTOR * max(timeout, self._target_duration)
        self.failure: str | None = None
        """Why the segments stopped, unless the playlist ended."""
        self._contents = self._new_contents()
        self._current = io.BytesIO()

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        try:
            while not (data := self._current.read(size)):
                self._current = io.BytesIO(next(self._contents))
        except StopIteration:
            return b""
        except SourceError as error:
            self.failure = str(error)
            return b""
        return data

    def _load(self) -> None:
        with self._client.open(self._url) as response:
            text = response.read(MAX_PLAYLIST_BYTES)
            self._base = response.url
        try:
            self._listing = m3u8.loads(text.decode("utf-8-sig"))
        except (ValueError, KeyError, TypeError, IndexError):
            raise SourceError(CAUSES["not video"]) from None
        if b"#EXTM3U" not in text[:16]:
            raise SourceError(CAUSES["not video"])

    def _new_contents(self) -> Iterator[bytes]:
        """Yield each segment that is not in the history, and reload the playlist for more."""
        latest = None
        header = None
        waiting_since = time.monotonic()
        while True:
            segments = _with_byte_ranges(self._listing.segments)
            if latest is not None and segments and segments[-1][0].media_sequence >= latest:
                segments = [pair for pair in segments if pair[0].media_sequence > latest]
            elif self.live:  # This is the first listing, or the server has started again.
                segments = segments[-LIVE_SEGMENTS:]
            for segment, byte_range in segments:
                latest = segment.media_sequence
                content = self._download(segment.uri, byte_range)
                if not self._history.add(latest, content):
                    continue
                if (section := segment.init_section) and str(section) != header:
                    header = str(section)
                    yield self._download(section.uri, _byte_range(section.byterange, 0))
                yield self._decrypt(content, segment)
                waiting_since = time.monotonic()
            if self._listing.is_endlist:
                return
            if time.monotonic() - waiting_since > self.stall_seconds:
                raise SourceError(f"no frame came for {self.stall_seconds:g} s")
            time.sleep(self._target_duration / 2)
            self._load()

    def _download(self, uri: str, byte_range: range | None = None) -> bytes:
        with self._client.open(urljoin(self._base, uri), byte_range) as response:
            content = response.read(MAX_SEGMENT_BYTES + 1)
        if len(content) > MAX_SEGMENT_BYTES:
            raise SourceError(
                f"a segment is larger than {MAX_SEGMENT_BYTES >> 20} MiB. {PIPE_ADVICE}"
            )
        if getattr(response, "length", 0):
            raise SourceError("the download of a segment broke off")
        if byte_range and response.status != 206:  # The server has sent the whole file.
            return content[byte_range.start : byte_range.stop]
        return content

    def _decrypt(self, content: bytes, segment: m3u8.Segment) -> bytes:
        """Undo a segment's AES-128 encryption, if it has any, with FFmpeg's crypto protocol."""
        key = segment.key
        if key is None or key.method == "NONE":
            return content
        if key.method != "AES-128":
            raise SourceError(
                f"its segments are encrypted by another method than AES-128. {PIPE_ADVICE}"
            )
        options = {
            "key": self._download(key.uri).hex(),
            "iv": (key.iv[2:] if key.iv else f"{segment.media_sequence:x}").zfill(32),
            "protocol_whitelist": "crypto,data",
        }
        url = f"crypto:data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
        try:
            with av.open(url, "r", "data", container_options=options) as container:
                return b"".join(map(bytes, container.demux()))
        except av.FFmpegError:
            raise SourceError("a segment cannot be decrypted with the playlist's key") from None


def _quality(variant: m3u8.Playlist) -> tuple[int, int]:
    """Return a variant's width and bandwidth, each 0 if it is not stated."""
    width, _ = variant.stream_info.resolution or (0, 0)
    return width, variant.stream_info.bandwidth or 0


def _with_byte_ranges(segments: list[m3u8.Segment]) -> list[tuple[m3u8.Segment, range | None]]:
    """Pair each segment with its part of its file. By default that follows the previous part."""
    pairs = []
    end = 0
    for segment in segments:
        # A low-latency playlist ends with a segment that has no address yet.
        if segment.uri and not segment.gap_tag:
            byte_range = _byte_range(segment.byterange, end)
            pairs.append((segment, byte_range))
            end = byte_range.stop if byte_range else 0
    return pairs


def _byte_range(text: str | None, default_start: int) -> range | None:
    """Parse LENGTH[@START]."""
    if not text:
        return None
    length, _, start = text.partition("@")
    try:
        return range(first := int(start or default_start), first + int(length))
    except ValueError:
        raise SourceError("its playlist has a byte range that is not a number") from None


class _WebClient:
    """An HTTP client that keeps cookies, and sends a login only to the host and port it is for."""

    def __init__(self, address: Address, timeout: float) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if address.insecure:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        elif address.ca_file:
            context.load_verify_locations(address.ca_file)
        else:
            context.load_default_certs()
        self._timeout = timeout
        self._logins = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        # The default opener would also let a playlist name a local file.
        self._opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.ProxyHandler(),
            urllib.request.HTTPHandler(),
            urllib.request.HTTPSHandler(context=context),
            urllib.request.DataHandler(),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPCookieProcessor(),
            urllib.request.HTTPRedirectHandler(),
            urllib.request.HTTPBasicAuthHandler(self._logins),
            urllib.request.HTTPDigestAuthHandler(self._logins),
            urllib.request.HTTPErrorProcessor(),
            urllib.request.HTTPDefaultErrorHandler(),
        ):
            self._opener.add_handler(handler)

    @contextmanager
    def open(self, url: str, byte_range: range | None = None) -> Iterator[HTTPResponse]:
        """Request a file. A failure, also while the response is read, raises `SourceError`."""
        try:
            request = urllib.request.Request(self._register_login(url), headers=_HEADERS)
            if byte_range:
                request.add_header("Range", f"bytes={byte_range[0]}-{byte_range[-1]}")
            with self._opener.open(request, timeout=self._timeout) as response:
                yield response
        except (OSError, HTTPException, ValueError) as error:
            raise SourceError(_cause(error)) from None

    def _register_login(self, url: str) -> str:
        """Remember the login in a URL, and return the URL in the form that urllib takes."""
        parts = urlsplit(url)
        host = parts.netloc.rpartition("@")[2]
        if parts.username is not None:
            # With an explicit port, a login for HTTPS is not sent over HTTP to the same host.
            port = "" if parts.port else ":443" if parts.scheme == "https" else ":80"
            user, password = unquote(parts.username), unquote(parts.password or "")
            self._logins.add_password(None, f"{parts.scheme}://{host}{port}/", user, password)
        path, query = (quote(part, punctuation) for part in (parts.path, parts.query))
        return parts._replace(netloc=host, path=path, query=query).geturl()


def _cause(error: BaseException) -> str:
    """Describe a failure without the error's own text, which may quote the URL."""
    if isinstance(error, HTTPError):
        return HTTP_CAUSES.get(error.code, f"the server answers with status {error.code}")
    if isinstance(error, URLError) and isinstance(error.reason, BaseException):
        error = error.reason
    if isinstance(error, ssl.SSLCertVerificationError):
        return CAUSES["wrong host" if error.verify_code in _HOST_MISMATCH else "untrusted"]
    if isinstance(error, TimeoutError):
        return CAUSES["timeout"]
    if isinstance(error, ConnectionRefusedError):
        return CAUSES["refused"]
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    return "a part of its playlist cannot be downloaded"
