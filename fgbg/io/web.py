"""Download files over HTTP or HTTPS, with an address's login and its rules for certificates."""

import ssl
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPException, HTTPResponse
from string import punctuation
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit

from fgbg.io.address import CAUSES, HTTP_CAUSES, Address, SourceError

# OpenSSL's codes for a certificate that is valid, but for another host name or IP address.
_HOST_MISMATCH = (62, 64)
# Some servers refuse urllib's own name.
_HEADERS = {"User-Agent": "fgbg"}


class WebClient:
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
