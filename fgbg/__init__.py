"""Split fixed-camera video into background and foreground.

`separate` does it for a recording and `Subtractor` for a live camera. `load` opens a saved model,
and `fgbg.tensor` is the solver behind them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fgbg.core.errors import FgbgError, FgbgWarning, InputError, OptionError, OutputError
from fgbg.version import __version__ as __version__

if TYPE_CHECKING:
    from fgbg import tensor
    from fgbg.pipeline.api import Separation, separate
    from fgbg.pipeline.frame import Frame
    from fgbg.pipeline.model import Model, load
    from fgbg.pipeline.subtractor import Subtractor

__all__ = [
    "FgbgError",
    "FgbgWarning",
    "Frame",
    "InputError",
    "Model",
    "OptionError",
    "OutputError",
    "Separation",
    "Subtractor",
    "load",
    "separate",
    "tensor",
]

# Imported on first use, so that `fgbg --help` does not wait for NumPy, OpenCV and FFmpeg.
_HOMES = {
    "Frame": "frame",
    "Model": "model",
    "load": "model",
    "Separation": "api",
    "separate": "api",
    "Subtractor": "subtractor",
}


def __getattr__(name: str) -> Any:
    if name == "tensor":
        return import_module("fgbg.tensor")
    if name in _HOMES:
        return getattr(import_module(f"fgbg.pipeline.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'fgbg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
