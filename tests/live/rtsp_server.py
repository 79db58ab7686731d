"""A camera on the loopback address: GStreamer's RTSP server, run by the system's Python.

rtsp_server.py VIDEO.mp4 PORT USER PASSWORD [KEY_AND_CERTIFICATE.pem]
    Play the video at /camera, and print the port.
rtsp_server.py --check
    Fail unless GStreamer has the elements that the server needs.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

Gst.init(None)
if sys.argv[1] == "--check":
    sys.exit(not all(map(Gst.ElementFactory.find, ("qtdemux", "rtph264pay"))))
video, port, user, password, *certificate = sys.argv[1:]

factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(f'( filesrc location="{video}" ! qtdemux ! rtph264pay name=pay0 )')
factory.set_protocols(GstRtsp.RTSPLowerTrans.TCP)
rights = "viewer, media.factory.access=(boolean)true, media.factory.construct=(boolean)true"
factory.add_role_from_structure(Gst.Structure.new_from_string(rights))
token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
auth = GstRtspServer.RTSPAuth()
auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
auth.add_digest(user, password, token)
if certificate:
    auth.set_tls_certificate(Gio.TlsCertificate.new_from_file(certificate[0]))

server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.set_auth(auth)
server.get_mount_points().add_factory("/camera", factory)
server.attach(None)
print(server.get_bound_port(), flush=True)
GLib.MainLoop().run()
