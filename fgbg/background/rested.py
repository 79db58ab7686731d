"""`--rest` for a file: whatever lies still for that long is background, until it leaves.

Each such thing becomes a mode, whose weight is the frame's gain while it lies there.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.cover import Cover
from fgbg.background.model import Background, State
from fgbg.background.modes import WEIGHT_STEP, Modes
from fgbg.background.noise import decode_noise
from fgbg.background.online.resting import Resting
from fgbg.background.settings import COVER, LIGHT, REST
from fgbg.core.images import channel_distance, halved, resized, to_chroma, to_grey, to_rgb, to_uint8
from fgbg.core.options import Position
from fgbg.core.picture import Picture


@dataclass(eq=False)
class _Thing:
    region: np.ndarray
    """Boolean, at half the working size."""
    change: np.ndarray
    """What it adds to the scene, in grey levels at the working size."""
    first: int
    last: int
    """The latest frame in which it showed."""
    gone: bool = False


class RestedThings:
    """Takes all the frames of a segment in turn."""

    def __init__(self, background: Background, noise: np.ndarray, rest: Position) -> None:
        self._background, self._rest, self._states = background, rest, list[State]()
        self._like = to_grey if background.chroma is None else to_rgb
        self._empty = halved(background.empty_scene)
        self._scene, self._things = self._empty.copy(), list[_Thing]()
        self._resting = Resting(self._scene, rest.amount, proven=True)
        self._resting.allow(Cover(to_uint8(decode_noise(noise)[..., 0])))
        self._began = self._time = np.nan
        self.too_many = False

    def add(self, picture: Picture, state: State, time: float) -> None:
        background, row = self._background, len(self._states)
        self._states.append(state)
        seconds, self._time = time - self._time if row else 0, time
        self._began = self._began if row else time
        if background.alignment(state).gain < LIGHT.black_gain:
            return
        small = self._like(background.levels.as_bytes(picture.small))
        cells = to_uint8(background.align_to_scene(halved(small), state))
        self._follow(cells, row)
        step = seconds if self._rest.unit == "seconds" else 1
        beats, unmarked = min(seconds / REST.beat_seconds, 1), np.zeros(cells.shape[:2], np.uint8)
        self._resting.add(cells, self._scene, unmarked, beats, step)
        if (region := self._resting.joining(cells, None)) is not None:
            count, labels = cv2.connectedComponents(region)
            change = background.align_to_scene(small, state) - background.empty_scene
            # What was there from the start has been there for longer than can be known.
            first = row * self._rest.reached(row / 1.5, (time - self._began) / 1.5)
            for label in range(1, count):
                self._let_in(_Thing(labels == label, change, first, row), cells)

    def finish(self) -> tuple[Background, list[State]]:
        background, things, states = self._background, self._things, self._states
        if not things:
            return background, states
        old, step = background.modes, background.precision
        lumas = [to_grey(one.change) for one in things]
        luma = np.rint(np.array(lumas) / (255 * step)) * step + 0
        chroma = None
        if background.chroma is not None:
            chroma = np.array([to_chroma(halved(one.change)) for one in things])
            chroma = np.rint(chroma / (255 * step)) * step + 0
        if old:
            luma = np.concatenate([old.luma, luma])
            chroma = (
                None if chroma is None or old.chroma is None else np.vstack([old.chroma, chroma])
            )
        gains = background.basis.gain(np.array([state.row for state in states]))
        gains = np.rint(gains / WEIGHT_STEP) * WEIGHT_STEP
        weights = np.zeros((len(states), len(luma)), np.float32)
        weights[:, : len(old or ())] = [one.weights if old else () for one in states]
        for column, thing in enumerate(things, len(old or ())):
            there = slice(thing.first, thing.last + 1 if thing.gone else None)
            weights[there, column] = gains[there]
        states = [state._replace(weights=own) for state, own in zip(states, weights, strict=True)]
        return replace(background, modes=Modes(luma, chroma, len(things))), states

    def _follow(self, cells: np.ndarray, row: int) -> None:
        """A thing has gone once the scene shows in its place, and not when something hides it."""
        if not (there := [one for one in self._things if not one.gone]):
            return
        apart = channel_distance(self._scene, self._empty) > COVER.floor_levels
        from_thing, from_scene = (
            channel_distance(cells, self._scene),
            channel_distance(cells, self._empty),
        )
        shows = (from_thing < COVER.floor_levels) & (from_thing < from_scene)
        bare = (from_scene < COVER.floor_levels) & (from_scene < from_thing)
        for thing in there:
            own = thing.region & apart
            size = np.count_nonzero(own)
            if np.count_nonzero(shows & own) >= REST.min_visible_share * size:
                thing.last = row
            elif np.count_nonzero(bare & own) > REST.rested_share * size:
                self._remove(thing)

    def _remove(self, thing: _Thing) -> None:
        thing.gone, self._scene[thing.region] = True, self._empty[thing.region]

    def _let_in(self, new: _Thing, cells: np.ndarray) -> None:
        if len(self._things) >= REST.most_things:
            self.too_many = True
            return
        for old in (one for one in self._things if not one.gone):
            if (old.region & new.region).sum() > REST.rested_share * min(
                old.region.sum(), new.region.sum()
            ):
                new.first, old.last = new.last, new.last - 1
                new.region |= old.region
                self._remove(old)
            else:
                new.region &= ~old.region
        inside = resized(new.region.astype(np.float32), new.change.shape)
        new.change = new.change * self._like(inside)
        self._scene[new.region] = cells[new.region]
        self._things.append(new)
