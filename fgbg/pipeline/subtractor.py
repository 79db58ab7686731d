"""The public `Subtractor`, which separates the frames of a live camera."""

import math
import numbers
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fgbg.analytics.analyzer import Analyzer
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, OptionError, refuse_huge
from fgbg.core.options import DEFAULT_FPS, DEFAULT_REST, Options
from fgbg.core.threads import using_threads
from fgbg.pipeline.engine import Frames
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.layout import Layout
from fgbg.pipeline.loop import detect_objects
from fgbg.pipeline.model import Model, copy_camera_frame, load
from fgbg.pipeline.stream import OnlineBackground

# The shortest and longest step of the tracker's clock, in seconds. Steps are limited because the
# tracker divides by them and squares them.
MIN_STEP_SECONDS, MAX_STEP_SECONDS = 1e-6, 1e6


class Subtractor:
    """A background subtractor that separates a camera's frames as they come, and keeps learning.

    It uses only past frames, and needs no empty scene to start from. Its memory is bounded, and
    the same frames always give the same masks. Use one subtractor for each camera, from one thread
    at a time.

    Parameters
    ----------
    rank : int, optional
        The number of components, at most the frame's shorter side. The default is 30, or that
        side if it is less.
    model : Model, str or path-like, optional
        A model of the same camera to start from. It cannot be combined with `rank` or `plate`.
    plate : array_like, str or path-like, optional
        An image of the empty scene to start from.
    rest : int or str, default "2min"
        How long an object stays still before it joins the background: a number of frames, or a
        time such as "90s" or "10:00".
    fps : float, default 25.0
        Frames per second, for frames that are given without a time.
    scale : float, default 1.0
        The factor by which frames are resized first.
    sensitivity : float, default 1.0
        Above 1 finds fainter objects, and below 1 gives fewer false alarms.
    min_area, max_area : int, optional
        The smallest and largest object, in pixels after `scale`. The defaults are 4 and no limit.
    roi, ignore : region or list of regions, optional
        Where to look for objects, and where not to, in the forms that `fgbg.separate` takes.
    color : bool, default False
        Return each frame's images in RGB. Masks use the frames' colour either way.

    Raises
    ------
    OptionError
        If an option has an invalid value.
    InputError
        If `model` cannot be read.

    Examples
    --------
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
        self._options = Options.parse(locals() | {"rest": DEFAULT_REST if rest is None else rest})
        self._start = model if model is None or isinstance(model, Model) else load(model)
        self._diagnostics = Diagnostics()
        self._provider: OnlineBackground | None = None
        self._fps = fps or DEFAULT_FPS
        self._frame_count = 0
        self._last_time, self._tracking_time = -math.inf, 0.0
        # The index and time of the last frame for which the caller gave a time. The times of later
        # frames are counted from that frame.
        self._anchor = (0, 0.0)

    def apply(self, image: ArrayLike, time: float | None = None) -> Frame:
        """Separate the next frame, and learn from it.

        Parameters
        ----------
        image : array_like of shape (rows, columns) or (rows, columns, 3)
            A grey or RGB frame, with the size and type of the first frame.
        time : float, optional
            The frame's time in seconds on any clock. It must increase with each call. By default
            the frame comes 1 / `fps` after the previous frame.

        Returns
        -------
        Frame
            The separated frame. Its `index` counts the frames from 0, and its `detections` have
            track numbers.

        Raises
        ------
        InputError
            If `image` is not a usable frame. The subtractor can still be used afterwards.
        OptionError
            If `time` is not finite or does not increase, or an option does not suit the frame.
        """
        refuse_huge("time", time)
        index, anchor = self._frame_count, self._anchor
        if time is None:
            time = anchor[1] + (index - anchor[0]) / self._fps
        elif isinstance(time, numbers.Real) and self._last_time < time < math.inf:
            anchor = (index, float(time))
        else:
            after = f" after the last frame's {self._last_time!r}" if index else ""
            raise OptionError(f"time must be a finite number of seconds{after}, not {time!r}.")
        picture = copy_camera_frame(image)
        with using_threads(1):
            if self._provider is None:
                layout = Layout("The stream", picture.full, 1.0, self._options)
                self._provider = OnlineBackground(
                    layout, picture, self._options, self._start, self._diagnostics
                )
                self._analyzer = Analyzer(layout.analyzer_options)
            picture = self._provider.layout.scaled(picture)
            # Read the pixels now, so that a frame of another size or bit depth raises early.
            _ = picture.full
            frames = Frames([picture], index, np.array([time], float))
            (batch,) = detect_objects([frames], self._provider)
            if batch.starts_view:
                self._analyzer.finish()
            step = float(time) - self._last_time
            self._tracking_time += min(max(step, MIN_STEP_SECONDS), MAX_STEP_SECONDS)
            detections = batch.for_tracking(0).detections
            update = self._analyzer.update(detections, self._tracking_time, index)
        # Advance the frame count only now, so that a refused frame changes no state.
        self._frame_count += 1
        self._last_time = float(time)
        self._anchor = anchor
        self._diagnostics.issue_warnings(stacklevel=2)
        return Frame(batch, 0, update.detections)

    @property
    def model(self) -> Model:
        """A snapshot of the scene, as a `Model` of the latest frame alone.

        Later frames do not change the snapshot. Before the first frame, this is the model that
        the subtractor started from.

        Raises
        ------
        FgbgError
            If there has been no frame yet, and no model was given.
        """
        if (model := self._provider.model() if self._provider else self._start) is None:
            raise FgbgError("There is no model before the first frame.")
        return model
