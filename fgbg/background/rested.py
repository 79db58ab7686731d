"""`--rest` for a file: an object that lies still for that long is background until it leaves.

Each rested object becomes a mode, whose weight is the frame's gain while the object is there.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.basis import round_to_grid
from fgbg.background.cover import FLOOR_LEVELS, Cover
from fgbg.background.illumination import BLACK_GAIN
from fgbg.background.model import Background, State
from fgbg.background.modes import NO_MODES, WEIGHT_STEP, Modes
from fgbg.background.noise import decode_noise
from fgbg.background.online.resting import BEAT_SECONDS, RESTED_SHARE, Resting
from fgbg.core.images import (
    channel_distance,
    halve,
    resize_to,
    to_chroma,
    to_grey,
    to_rgb,
    to_uint8,
)
from fgbg.core.options import Position
from fgbg.core.picture import Picture

# An object that has come to rest in a video file counts as present while this share of it is
# visible.
MIN_VISIBLE_SHARE = 0.8
# The maximum number of rested objects in one segment of a file. Each object adds an image to the
# model.
MAX_RESTED_OBJECTS = 64


@dataclass(eq=False)
class _RestedObject:
    """An object that has joined the background, and the frames in which it is there."""

    region: np.ndarray
    """The object's boolean mask, at half the working size."""
    change: np.ndarray
    """What the object adds to the scene, in grey levels at the working size."""
    first: int
    """The first frame in which the object is background."""
    last: int
    """The latest frame in which the object was visible."""
    gone: bool = False


class RestedObjects:
    """Takes all the frames of a segment in order, and finds the objects that come to rest."""

    def __init__(self, background: Background, noise: np.ndarray, rest: Position) -> None:
        self._background = background
        self._rest = rest
        self._states: list[State] = []
        self._match_channels = to_grey if background.chroma is None else to_rgb
        self._empty = halve(background.empty_scene)
        self._scene = self._empty.copy()
        self._objects: list[_RestedObject] = []
        self._resting = Resting(self._scene, rest.amount, trusted=True)
        self._resting.set_usual_change(Cover(to_uint8(decode_noise(noise)[..., 0])))
        self._start_time = self._time = np.nan
        self.object_limit_reached = False

    def add(self, picture: Picture, state: State, time: float) -> None:
        """Add the next frame, with its state and its time in seconds."""
        background = self._background
        row = len(self._states)
        self._states.append(state)
        if row == 0:
            self._start_time = self._time = time
        seconds = time - self._time
        self._time = time
        if background.alignment(state).gain < BLACK_GAIN:
            return
        small = self._match_channels(background.levels.as_bytes(picture.small))
        cells = to_uint8(background.align_to_scene(halve(small), state))
        self._update_presence(cells, row)
        step = seconds if self._rest.unit == "seconds" else 1
        beats = min(seconds / BEAT_SECONDS, 1)
        unmarked = np.zeros(cells.shape[:2], np.uint8)
        self._resting.add(cells, self._scene, unmarked, beats, step)
        if (region := self._resting.region_to_absorb(cells, None)) is not None:
            count, labels = cv2.connectedComponents(region)
            change = background.align_to_scene(small, state) - background.empty_scene
            # An object that comes to rest soon after the segment's start may have been there before
            # the segment began, so it is background from the first frame.
            rested_late = self._rest.reached(row / 1.5, (time - self._start_time) / 1.5)
            first = row if rested_late else 0
            for label in range(1, count):
                self._add_object(_RestedObject(labels == label, change, first, row), cells)

    def finish(self) -> tuple[Background, list[State]]:
        """Return the background with a mode for each rested object, and the states to match."""
        background, objects, states = self._background, self._objects, self._states
        if not objects:
            return background, states
        fitted, step = background.modes, background.precision
        changes = [rested.change / 255 for rested in objects]
        luma = np.array([*fitted.luma, *(round_to_grid(to_grey(each), step) for each in changes)])
        chroma = NO_MODES.chroma
        if background.chroma is not None and len(fitted.chroma) == len(fitted):
            added = [round_to_grid(to_chroma(halve(each)), step) for each in changes]
            chroma = np.array([*fitted.chroma, *added])
        gains = background.basis.gain(np.array([state.row for state in states]))
        weights = np.pad([state.weights for state in states], ((0, 0), (0, len(objects))))
        for column, rested in enumerate(objects, len(fitted)):
            present = slice(rested.first, rested.last + 1 if rested.gone else None)
            weights[present, column] = round_to_grid(gains[present], WEIGHT_STEP)
        states = [state._replace(weights=row) for state, row in zip(states, weights, strict=True)]
        return replace(background, modes=Modes(luma, chroma, len(objects))), states

    def _update_presence(self, cells: np.ndarray, row: int) -> None:
        """Record which objects are still visible, and remove those that have left.

        An object has left once the scene shows in its place, and not when something hides it.
        """
        if not (present := [rested for rested in self._objects if not rested.gone]):
            return
        distinct = channel_distance(self._scene, self._empty) > FLOOR_LEVELS
        from_object = channel_distance(cells, self._scene)
        from_scene = channel_distance(cells, self._empty)
        shows_object = (from_object < FLOOR_LEVELS) & (from_object < from_scene)
        shows_scene = (from_scene < FLOOR_LEVELS) & (from_scene < from_object)
        for rested in present:
            region = rested.region & distinct
            size = np.count_nonzero(region)
            if np.count_nonzero(shows_object & region) >= MIN_VISIBLE_SHARE * size:
                rested.last = row
            elif np.count_nonzero(shows_scene & region) > RESTED_SHARE * size:
                self._remove_object(rested)

    def _remove_object(self, rested: _RestedObject) -> None:
        """Mark a rested object as gone, and restore the empty scene behind it."""
        rested.gone = True
        self._scene[rested.region] = self._empty[rested.region]

    def _add_object(self, new: _RestedObject, cells: np.ndarray) -> None:
        """Add an object to the scene. It replaces any earlier object that it mostly overlaps."""
        if len(self._objects) >= MAX_RESTED_OBJECTS:
            self.object_limit_reached = True
            return
        for old in self._objects:
            if old.gone:
                continue
            smaller_area = min(old.region.sum(), new.region.sum())
            if (old.region & new.region).sum() > RESTED_SHARE * smaller_area:
                new.first = new.last
                old.last = new.last - 1
                new.region |= old.region
                self._remove_object(old)
            else:
                new.region &= ~old.region
        inside = resize_to(new.region.astype(np.float32), new.change.shape)
        new.change = new.change * self._match_channels(inside)
        self._scene[new.region] = cells[new.region]
        self._objects.append(new)
