"""Finds where the camera was moved or turned to infrared, or the scene was cut."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass

from fgbg.background.outline import Outline
from fgbg.pixels import Pixels

# One frame in this many is looked at. The others are read only to place a change exactly.
EVERY = 10
# A view is steady once this many looks have agreed with it. A passing lorry never is.
STEADY = 3
# A view is gone once it has not been seen for this many seconds and this many frames.
GONE_SECONDS, GONE_FRAMES = 10.0, 50
# A view is the mean of about this many looks, so it follows a scene that changes slowly.
MEMORY = 30
# Where frames are costly to reach, a steady view is checked at key frames this many seconds apart.
GLANCE_SECONDS = 2.0


@dataclass(eq=False)
class _Sighting:
    frame: int
    time: float
    outline: Outline
    looks: int = 1

    def confirm(self, outline: Outline) -> None:
        self.looks += 1
        self.outline = self.outline.blended(outline, 1 / min(self.looks, MEMORY))


class CutFinder:
    def __init__(self) -> None:
        self._cuts: list[int] = []
        self._view: _Sighting | None = None
        self._since_lost: list[_Sighting] = []
        self._unread: list[Pixels] = []
        self._frames = 0

    def add(self, time: float, pixels: Pixels) -> None:
        """Takes the next frame, which is read only if it is needed."""
        if self._frames % EVERY:
            self._unread.append(pixels)
        else:
            self._look(time, Outline.of(pixels.small))
            self._unread.clear()
        self._frames += 1

    def add_sparingly(self, frames: Iterable[tuple[float, Pixels, bool]]) -> None:
        """Takes all the frames, each with its time and whether it is quick to reach. A stretch is
        passed over if the view is still there after it, before it could count as gone."""
        stretch: list[tuple[float, Pixels]] = []
        for time, pixels, quick in frames:
            stretch.append((time, pixels))
            if time - stretch[0][0] >= (GLANCE_SECONDS if quick else GONE_SECONDS):
                self._glance(stretch)
                stretch = []
        if stretch:
            self._glance(stretch)

    def _glance(self, stretch: list[tuple[float, Pixels]]) -> None:
        while len(stretch) > 1 and self._frames < STEADY * EVERY:
            self.add(*stretch.pop(0))
        outline, view = Outline.of(stretch[-1][1].small), self._view
        steady = view and view.looks >= STEADY and not self._since_lost
        if (view is None and not outline.telling) or (
            view and steady and outline.telling and not outline.needs_another_model(view.outline)
        ):
            self._frames += len(stretch)
            self._unread.clear()
            if view:
                view.confirm(outline)
        else:
            for time, pixels in stretch:
                self.add(time, pixels)

    def finish(self) -> list[int]:
        """The frames, counted from the first one added, that begin a new view."""
        self._settle()
        return self._cuts

    @property
    def camera_moves(self) -> bool:
        """Whether, once finished, the source is one short view after another."""
        return len(self._cuts) >= 3 and self._frames / (len(self._cuts) + 1) < 2 * GONE_FRAMES

    def _look(self, time: float, outline: Outline) -> None:
        if not outline.telling:  # Darkness, fog, or the blank side of a lorry.
            return
        view, lost = self._view, self._since_lost
        if view is None or not view.outline.telling:
            self._view = _Sighting(self._frames, time, outline)
        elif not outline.needs_another_model(view.outline):
            view.confirm(outline)
            lost.clear()
        else:
            latest = lost[-1] if lost else view
            if lost and not outline.needs_another_model(latest.outline):
                latest.confirm(outline)
            else:
                lost.append(_Sighting(self._first_unlike(latest), time, outline))
            if time - lost[0].time >= GONE_SECONDS and self._frames - lost[0].frame >= GONE_FRAMES:
                self._settle()

    def _first_unlike(self, view: _Sighting) -> int:
        def unlike(pixels: Pixels) -> bool:
            return Outline.of(pixels.small).needs_another_model(view.outline)

        return self._frames - len(self._unread) + bisect_left(self._unread, True, key=unlike)

    def _settle(self) -> None:
        """The old view is gone: each steady view seen since then begins a segment."""
        lost, began = self._since_lost, None
        for sighting in lost:
            began = sighting.frame if began is None else began
            if sighting.looks < STEADY:
                continue
            if self._view and self._view.looks >= STEADY:
                self._cuts.append(began)
            self._view, began = sighting, None
        lost.clear()
