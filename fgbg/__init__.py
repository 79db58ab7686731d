"""Split fixed-camera video into background and foreground.

`separate` splits a recording, and `Subtractor` splits the frames of a live camera. `load` opens a
saved model, and `fgbg.tensor` holds the solver that fits the models.
"""

import lazy_loader

from fgbg.version import __version__ as __version__

# The public names are listed in __init__.pyi. Each is imported on first use, so that `fgbg --help`
# does not wait for NumPy, OpenCV and FFmpeg.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
