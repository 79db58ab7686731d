"""Download the segments of an HLS playlist as one stream of bytes.

FFmpeg's own HLS reader verifies no certificate of a segment or a key, and it does not tell which
segments it has read.
"""

import base64
import hashlib
import re
import ssl
import time
import urllib.request
from collections import deque
from collections.abc import Iterator
from http.client import HTTPException
from string import punctuation
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urljoin, urlsplit

import av
import m3u8

from fgbg.io.address import CAUSES, HTTP_CAUSES, PIPE_ADVICE, Address, SourceError

# A live playlist is joined this many segments before its end, as RFC 8216 advises.
LIVE_SEGMENTS = 3
# A live playlist counts as stalled if no new segment appears for this many times the timeout or the
# playlist's target duration.
STALL_FACTOR = 3
# The size limits of an HLS playlist and of one segment, in bytes. Each is held in memory.
MAX_PLAYLIST_BYTES, MAX_SEGMENT_BYTES = 2**24, 2**28
# OpenSSL's codes for a certificate that is valid, but for another host name or IP address.
_HOST_MISMATCH = (62, 64)


class SegmentHistory(deque[tuple[int, bytes]]):
    """The number and digest of the latest segments, since a restarted server reuses names."""

    def __init__(self) -> None:
        super().__init__(maxlen=1000)


class Playlist:
    """The widest variant of an HLS playlist. Opening it may raise `SourceError`."""

    def __init__(self, address: Address, history: SegmentHistory, timeout: float) -> None:
        self._client = _WebClient(address, timeout)
        self._history = history
        self._url = address.url
        self._load_playlist()
        if variants := self._listing.playlists:
            self._url = urljoin(self._base, max(variants, key=_variant_quality).uri)
            self._load_playlist()
        # A live playlist that has since been closed must not be read again from its start.
        self.live = bool(history) or not self._listing.is_endlist
        self._target_duration = max(self._listing.target_duration or 1, 1)
        self.stall_seconds = STALL_FACTOR * max(timeout, self._target_duration)
        self.failure: str | None = None
        """Why the segments stopped, unless the playlist ended."""

    def contents(self) -> Iterator[bytes]:
        """Yield the segments' bytes until the playlist ends, stalls or fails."""
        try:
            yield from self._download_new_segments()
        except SourceError as error:
            self.failure = str(error)

    def _load_playlist(self) -> None:
        text, self._base = self._client.download(self._url, MAX_PLAYLIST_BYTES)
        try:
            if b"#EXTM3U" not in text[:16]:
                raise ValueError
            self._listing = m3u8.loads(text.decode("utf-8-sig"))
            self._segments = list(_with_byte_ranges(self._listing.segments))
        except (ValueError, KeyError, TypeError, IndexError):
            raise SourceError(CAUSES["not video"]) from None

    def _download_new_segments(self) -> Iterator[bytes]:
        """Yield each segment that is not in the history, and reload the playlist for more."""
        latest = None
        header = None
        waiting_since = time.monotonic()
        while True:
            segments = self._segments
            if latest is not None and segments and segments[-1][0].media_sequence >= latest:
                segments = [pair for pair in segments if pair[0].media_sequence > latest]
            elif self.live:
                # Start near the live end, because the playlist is being read for the first time or
                # the server has restarted.
                segments = segments[-LIVE_SEGMENTS:]
            for segment, byte_range in segments:
                latest = segment.media_sequence
                content = self._download_segment(segment.uri, byte_range)
                if (entry := (latest, hashlib.sha256(content).digest())) in self._history:
                    continue
                self._history.append(entry)
                if (section := segment.init_section) and str(section) != header:
                    header = str(section)
                    yield self._download_segment(
                        section.uri, _parse_byte_range(section.byterange, 0)
                    )
                yield self._decrypt_segment(content, segment)
                waiting_since = time.monotonic()
            if self._listing.is_endlist:
                return
            if time.monotonic() - waiting_since > self.stall_seconds:
                raise SourceError(f"no frame came for {self.stall_seconds:g} s")
            time.sleep(self._target_duration / 2)
            self._load_playlist()

    def _download_segment(self, uri: str, byte_range: range | None = None) -> bytes:
        return self._client.download(urljoin(self._base, uri), MAX_SEGMENT_BYTES, byte_range)[0]

    def _decrypt_segment(self, content: bytes, segment: m3u8.Segment) -> bytes:
        """Undo a segment's AES-128 encryption, if it has any, with FFmpeg's crypto protocol."""
        key = segment.key
        if key is None or key.method == "NONE":
            return content
        if key.method != "AES-128":
            raise SourceError(
                f"its segments are encrypted by another method than AES-128. {PIPE_ADVICE}"
            )
        options = {
            "key": self._download_segment(key.uri).hex(),
            "iv": (key.iv[2:] if key.iv else f"{segment.media_sequence:x}").zfill(32),
            "protocol_whitelist": "crypto,data",
        }
        url = f"crypto:data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
        try:
            with av.open(url, "r", "data", container_options=options) as container:
                return b"".join(map(bytes, container.demux()))
        except av.FFmpegError:
            raise SourceError("a segment cannot be decrypted with the playlist's key") from None


def _variant_quality(variant: m3u8.Playlist) -> tuple[int, int]:
    """Return a variant's width and bandwidth, each 0 if it is not stated."""
    width, _ = variant.stream_info.resolution or (0, 0)
    return width, variant.stream_info.bandwidth or 0


def _with_byte_ranges(segments: list[m3u8.Segment]) -> Iterator[tuple[m3u8.Segment, range | None]]:
    """Pair each segment with its part of its file. By default that follows the previous part."""
    byte_range = None
    for segment in segments:
        # Skip gaps, and the segment without an address that ends a low-latency playlist.
        if segment.uri and not segment.gap_tag:
            byte_range = _parse_byte_range(segment.byterange, byte_range.stop if byte_range else 0)
            yield segment, byte_range


def _parse_byte_range(text: str | None, default_start: int) -> range | None:
    """Parse an HLS byte range, which has the form LENGTH[@START]."""
    if not (match := re.fullmatch(r"(\d+)(?:@(\d+))?", text or "")):
        return None
    return range(start := int(match[2] or default_start), start + int(match[1]))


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
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=context),
            urllib.request.HTTPCookieProcessor(),
            urllib.request.HTTPBasicAuthHandler(self._logins),
            urllib.request.HTTPDigestAuthHandler(self._logins),
        )
        # Some servers refuse urllib's default User-Agent.
        self._opener.addheaders = [("User-Agent", "fgbg")]

    def download(self, url: str, limit: int, byte_range: range | None = None) -> tuple[bytes, str]:
        """Return a file of at most `limit` bytes, and its URL after redirects."""
        headers = {"Range": f"bytes={byte_range[0]}-{byte_range[-1]}"} if byte_range else {}
        try:
            request = urllib.request.Request(self._register_login(url), headers=headers)
            # Refuse other schemes, so that a playlist cannot make fgbg read a local file.
            if request.type not in ("http", "https", "data"):
                raise ValueError
            with self._opener.open(request, timeout=self._timeout) as response:
                content = response.read(limit + 1)
        except (OSError, HTTPException, ValueError) as error:
            raise SourceError(_describe_failure(error)) from None
        if len(content) > limit:
            raise SourceError(f"a part of it is larger than {limit >> 20} MiB. {PIPE_ADVICE}")
        if getattr(response, "length", 0):
            raise SourceError("the download of a part of it broke off")
        # The server ignored the byte range, and sent the whole file.
        if byte_range and response.status != 206:
            content = content[byte_range.start : byte_range.stop]
        return content, response.url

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


def _describe_failure(error: BaseException) -> str:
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
