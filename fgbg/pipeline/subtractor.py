"""`fgbg.Subtractor`: the library's way in for a live camera."""

import math
import numbers
import os
import warnings
from typing import Any

from numpy.typing import ArrayLike

from fgbg.core.errors import FgbgWarning, OptionError, refuse_huge, with_arguments
from fgbg.core.options import (
    DEFAULT_FPS,
    DEFAULT_REST,
    FitOptions,
    MaskOptions,
    Options,
    Selection,
    parse_rest,
)
from fgbg.core.picture import Picture
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.model import Model, live_pixels, load
from fgbg.pipeline.stream import Stream


class Subtractor:
    """Splits a camera's frames as they come, from past frames alone, and keeps learning.

    It needs no empty scene to start from, its memory is bounded, and the same frames give the same
    masks. Use one for each camera, from one thread at a time.

    Args:
        rank: R, at most the frame's shorter side. By default 30, or that side if it is less.
        model: A model of the same camera, or its path, to start from.
        plate: A picture of the empty scene, or its path, to start from.
        rest: How long a thing lies still before it joins the background: a number of frames, or
            a time such as "90s" or "10:00".
        fps: Frames per second, for frames that come without a time.
        scale: A factor by which the frames are resized first.
        sensitivity: Above 1 finds fainter objects; below 1 gives fewer false alarms.
        min_area: The least object, in pixels of the result; 4 by default.
        max_area: The largest object, in the same pixels; by default any.
        roi: Where to look for objects, as for `fgbg.separate`.
        ignore: Where not to look, in the same forms.
        color: Give each frame's images in RGB. Masks use the frames' colour either way.

    Example:
        >>> import numpy as np
        >>> frames = np.full((20, 48, 64), 90, np.uint8)
        >>> frames[7, 10:30, 20:40] = 220
        >>> subtractor = Subtractor()
        >>> [frame.index for frame in map(subtractor.apply, frames) if frame.mask.any()]
        [7]
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        model: Model | str | os.PathLike[str] | None = None,
        plate: str | os.PathLike[str] | ArrayLike | None = None,
        rest: int | str = DEFAULT_REST,
        fps: float = DEFAULT_FPS,
        scale: float = 1.0,
        sensitivity: float = 1.0,
        min_area: int | None = None,
        max_area: int | None = None,
        roi: Any = None,
        ignore: Any = None,
        color: bool = False,
    ) -> None:
        options = Options(
            Selection(scale=scale, fps=fps),
            FitOptions(rank),
            MaskOptions(sensitivity, min_area, roi, ignore, max_area),
            color,
            plate=plate,
        )
        if model is not None:
            options.check_without_fit()
        start = model if model is None or isinstance(model, Model) else load(model)
        self._stream = Stream(options, parse_rest(rest), start, _warn)
        self._fps, self._count, self._time = fps or DEFAULT_FPS, 0, -math.inf
        self._stamped = 0, 0.0

    def apply(self, image: ArrayLike, time: float | None = None) -> Frame:
        """Separate the next frame, grey or RGB, and learn from it.

        `time` is its seconds on any clock, and must rise. Without it, the frame comes 1 / `fps`
        after the last. The result's `index` counts the calls.
        """
        refuse_huge("time", time)
        count, stamped = self._count, self._stamped
        if time is None:
            time = stamped[1] + (count - stamped[0]) / self._fps
        elif isinstance(time, numbers.Real) and self._time < time < math.inf:
            stamped = count, float(time)
        else:
            after = f" after the last frame's {self._time!r}" * bool(count)
            raise OptionError(f"time must be a finite number of seconds{after}, not {time!r}.")
        pixels = live_pixels(image)
        batch = self._stream.add(Picture(lambda: pixels), count, float(time))
        self._count, self._time, self._stamped = count + 1, float(time), stamped
        return Frame(batch, 0)

    @property
    def model(self) -> Model:
        """The scene as it is known now, with the latest frame's background as its only one.

        Later frames do not change it.
        """
        return self._stream.model()


def _warn(message: str) -> None:
    warnings.warn(with_arguments(message), FgbgWarning, stacklevel=5)
