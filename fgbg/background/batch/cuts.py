"""Finds a recording's scene changes, to the frame, while it reads as few frames as it can."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import groupby, islice
from typing import NamedTuple

from fgbg.background.scene_change import Shot
from fgbg.background.settings import SHOTS
from fgbg.background.signature import Signature
from fgbg.core.picture import Picture


@dataclass(eq=False)
class Visit:
    """A run of looks that show one view."""

    view: Shot
    left: int
    """The first frame that did not show the view before."""
    arrived: int
    """The first frame that showed this one."""
    time: float
    looks: int = 1


class Cut(NamedTuple):
    """Frames count from the first one added. Until it has `arrived`, the camera is turning."""

    frame: int
    arrived: int
    view: int
    """It is the same for each visit to one view."""


class CutFinder:
    def __init__(self) -> None:
        self._visits: list[Visit] = []
        self._views: deque[Shot] = deque(maxlen=SHOTS.kept_views * 4)
        self._unread: list[Picture] = []
        self._frames = 0
        self._left: int | None = None
        self._latest: Signature | None = None
        self._stirs: Counter[bool] = Counter()
        self.camera_moves = False
        """Whether, once finished, the source is one short view after another."""

    def add(self, time: float, pixels: Picture) -> None:
        """Takes the next frame, which is read only if it is needed."""
        if self._frames % SHOTS.file_step_frames:
            self._unread.append(pixels)
        else:
            self._look(time, Signature.of(pixels.small))
            self._unread.clear()
        self._frames += 1

    def add_sparingly(self, frames: Iterable[tuple[float, Picture, bool]]) -> None:
        """Takes all the frames, each with its time and whether it is quick to reach. A stretch is
        passed over if the view is still there after it, before it could count as gone."""
        chunk, reach = list[tuple[float, Picture]](), 0
        for time, pixels, quick in frames:
            if chunk and time - chunk[0][0] >= SHOTS.gone_seconds:
                self._glance(chunk[: reach or None])
                chunk, reach = chunk[reach:] if reach else [], 0
            chunk.append((time, pixels))
            reach = len(chunk) if quick and len(chunk) > 1 else reach
        if chunk:
            self._glance(chunk)

    def _glance(self, chunk: list[tuple[float, Picture]]) -> None:
        while len(chunk) > 1 and self._frames < SHOTS.steady_matches * SHOTS.file_step_frames:
            self.add(*chunk.pop(0))
        signature = Signature.of(chunk[-1][1].small)
        visit = self._visits[-1] if self._visits else None
        if visit is None:
            unchanged = not signature.distinctive
        else:
            unchanged = visit.looks >= SHOTS.steady_matches and _shows(signature, visit.view)
        if unchanged:
            self._frames += len(chunk)
            self._unread.clear()
            if visit:
                visit.view.confirm(signature)
        else:
            for time, pixels in chunk:
                self.add(time, pixels)

    @property
    def may_tour(self) -> bool:
        """Whether the camera has come back from another view. If stretches were passed over, they
        may have held more such visits."""
        views = [one.view for one in self._visits if one.looks >= SHOTS.min_preset_matches]
        views = [view for view, _ in groupby(views)]
        return len(set(views)) < len(views)

    def finish(self) -> list[Cut]:
        """The first is at frame 0. A visit begins a segment if its view is a preset, or if it is
        steady and the view before it is gone."""
        longest = max((one.looks for one in self._visits), default=0)
        if self._stirs[True] > self._stirs[False] and longest < SHOTS.memory_matches:
            return [Cut(0, 0, -1)]  # All that it shows is on the move, as under a microscope.
        stays = [one.view for one in self._visits if one.looks >= SHOTS.min_preset_matches]
        presets = {view for view, count in Counter(stays).items() if count > 1}
        cuts, home, lost, strange = [Cut(0, 0, -1)], None, None, 0
        for at, visit in enumerate(self._visits):
            if visit.view is home:
                lost = None
                continue
            lost = lost or visit
            steady = visit.looks >= SHOTS.steady_matches
            if visit.view in presets or (steady and not self._returns(home, lost, at)):
                if home is None:
                    cuts[0] = Cut(0, 0, visit.view.frame)
                elif lost.left > cuts[-1].arrived + 1 and visit.arrived < self._frames - 1:
                    cuts.append(Cut(lost.left, visit.arrived, visit.view.frame))
                    strange += visit.view not in presets
                home, lost = visit.view, None
        self.camera_moves = strange >= 3 and self._frames / len(cuts) < 2 * SHOTS.gone_frames
        return cuts

    def _returns(self, home: Shot | None, lost: Visit, at: int) -> bool:
        """Whether it comes back after the visit `at`, before it counts as gone."""
        for visit in islice(self._visits, at, None):
            seconds, frames = visit.time - lost.time, visit.arrived - lost.left
            if seconds >= SHOTS.gone_seconds and frames >= SHOTS.gone_frames:
                return False
            if visit.view is home:
                return True
        return False

    def _look(self, time: float, signature: Signature) -> None:
        visit = self._visits[-1] if self._visits else None
        before, self._latest = self._latest, signature
        self._stirs[before is not None and signature.has_moving_content(before)] += 1
        if visit and _shows(signature, visit.view):
            visit.looks, self._left = visit.looks + 1, None
            visit.view.confirm(signature)
            return
        if visit and (self._left is None or self._frames - self._left > SHOTS.gone_frames):
            self._left = self._first(lambda one: not _shows(one, visit.view))
        if not signature.distinctive:  # Darkness, fog, or the blank side of a lorry.
            return
        view = next((one for one in self._views if _shows(signature, one)), None)
        if view is None:
            view = Shot(self._frames, time, signature)
        else:
            self._views.remove(view)
        self._views.appendleft(view)
        arrived = self._first(lambda one: _shows(one, view)) if visit else 0
        self._visits.append(Visit(view, min(self._left or 0, arrived), arrived, time))
        self._left = None

    def _first(self, holds: Callable[[Signature], bool]) -> int:
        """The first frame since the last look of which that is true, as it is of the latest."""
        found = bisect_left(self._unread, True, key=lambda one: holds(Signature.of(one.small)))
        return self._frames - len(self._unread) + found


def _shows(signature: Signature, view: Shot) -> bool:
    return signature.distinctive and not signature.needs_another_model(view.signature)
