"""A web server on the loopback address, with videos and certificates for it."""

import base64
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import av

from tests.live.watching import SHAPE, crossing_frames


@contextmanager
def serve(respond, login="me:s3cret", certificate=None, requests=None):
    """Yield the address of a server that asks for `login` and then calls `respond(handler)`.

    The status is 200 unless `respond.status` is set. The requests' headers go into `requests`.
    """
    expected = login and "Basic " + base64.b64encode(login.encode()).decode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if requests is not None:
                requests.append(self.headers)
            if self.headers["Authorization"] == expected:
                self.send_response(getattr(respond, "status", 200))
                with suppress(ConnectionError):
                    respond(self)
            else:
                self.send_response(401)
                self.send_header("WWW-Authenticate", 'Basic realm="camera"')
                self.end_headers()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        scheme = "https" if certificate else "http"
        credentials = f"{login}@" if login else ""
        yield f"{scheme}://{credentials}127.0.0.1:{server.server_port}/video"
        server.shutdown()


def send_body(body, length=True):
    """Return a responder that sends `body`, with a Content-Length header if `length` is true."""

    def respond(handler):
        if length:
            handler.send_header("Content-Length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body)

    return respond


def send_files(folder):
    """Return a responder that sends the requested file from a folder."""

    def respond(handler):
        if handler.path.endswith(".m3u8"):
            handler.send_header("Content-Type", "application/vnd.apple.mpegurl")
        send_body((folder / handler.path.rpartition("/")[2]).read_bytes())(handler)

    return respond


def redirect_to(target):
    """Return a responder that redirects to `target`."""

    def respond(handler):
        handler.send_header("Location", target)
        send_body(b"")(handler)

    respond.status = 302
    return respond


def write_crossings_video(
    path, count=60, codec="libx264", key_interval=25, first_crossing=10, kind=None, **muxing
):
    """Write a video in which the box crosses every 100 frames, and return its bytes."""
    with av.open(str(path), "w", kind, container_options=muxing) as container:
        stream = container.add_stream(codec, 25, {"g": str(key_interval), "bf": "0"})
        stream.codec_context.height, stream.codec_context.width = SHAPE
        stream.codec_context.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for frame in crossing_frames(count, *range(first_crossing, count, 100)):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())
    return path.read_bytes()


def write_certificate(path, name="IP:127.0.0.1"):
    """Write a key and its self-signed certificate into one file."""
    arguments = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=camera"
    )
    files = "-keyout", "-", "-out", "-", "-addext", f"subjectAltName={name}"
    path.write_bytes(
        subprocess.check_output([*arguments.split(), *files], stderr=subprocess.DEVNULL)
    )
    return path
