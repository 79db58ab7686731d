"""Finds the exact frames of a recording's scene changes, while decoding as few as possible."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import groupby, islice
from typing import NamedTuple

from fgbg.background.scene_change import Shot
from fgbg.background.settings import SCENE_CHANGE
from fgbg.background.signature import Signature
from fgbg.core.picture import Picture


@dataclass(eq=False)
class Visit:
    """A run of analysed frames that show one view."""

    view: Shot
    left: int
    """The first frame that did not show the previous view."""
    arrived: int
    """The first frame that showed this view."""
    time: float
    matches: int = 1


class Cut(NamedTuple):
    """A change of view. The camera is turning from `frame` until it has `arrived`.

    Frames are counted from the first that was added.
    """

    frame: int
    arrived: int
    view: int
    """An identifier that is the same for every visit to one view."""


class CutFinder:
    """Takes a recording's frames in order, and finds the cuts between its views."""

    def __init__(self) -> None:
        self._visits: list[Visit] = []
        self._views: deque[Shot] = deque(maxlen=SCENE_CHANGE.kept_views * 4)
        self._skipped: list[Picture] = []
        self._frame_count = 0
        # The frame at which the current view was lost, until another view is recognised.
        self._departure: int | None = None
        self._latest: Signature | None = None
        # How many analysed frames did, and did not, show moving content from a still camera.
        self._content_moved: Counter[bool] = Counter()
        self.camera_moves = False
        """After `finish`: whether the source is one short view after another, as in a pan."""

    def add(self, time: float, pixels: Picture) -> None:
        """Add the next frame. Its pixels are read only if they are needed."""
        if self._frame_count % SCENE_CHANGE.file_step_frames:
            self._skipped.append(pixels)
        else:
            self._analyse(time, Signature.of(pixels.small))
            self._skipped.clear()
        self._frame_count += 1

    def add_in_chunks(self, frames: Iterable[tuple[float, Picture, bool]]) -> None:
        """Add all the frames, each with its time and whether it is quick to seek to.

        The frames are taken in chunks too short for a view to count as gone. A chunk is skipped if
        its last frame still shows the view.
        """
        chunk: list[tuple[float, Picture]] = []
        quick_length = 0  # The length of the chunk up to its last quick frame.
        for time, pixels, quick in frames:
            if chunk and time - chunk[0][0] >= SCENE_CHANGE.gone_seconds:
                self._add_chunk(chunk[: quick_length or None])
                chunk = chunk[quick_length:] if quick_length else []
                quick_length = 0
            chunk.append((time, pixels))
            if quick and len(chunk) > 1:
                quick_length = len(chunk)
        if chunk:
            self._add_chunk(chunk)

    def _add_chunk(self, chunk: list[tuple[float, Picture]]) -> None:
        """Skip a chunk if its last frame shows the current view, and otherwise add each frame."""
        while (
            len(chunk) > 1
            and self._frame_count < SCENE_CHANGE.steady_matches * SCENE_CHANGE.file_step_frames
        ):
            self.add(*chunk.pop(0))
        signature = Signature.of(chunk[-1][1].small)
        visit = self._visits[-1] if self._visits else None
        if visit is None:
            unchanged = not signature.distinctive
        else:
            unchanged = visit.matches >= SCENE_CHANGE.steady_matches and _shows_view(
                signature, visit.view
            )
        if unchanged:
            self._frame_count += len(chunk)
            self._skipped.clear()
            if visit:
                visit.view.confirm(signature)
        else:
            for time, pixels in chunk:
                self.add(time, pixels)

    @property
    def may_tour(self) -> bool:
        """Whether the camera has come back from another view.

        If so, any chunks that were skipped may have held more such visits.
        """
        views = [
            visit.view for visit in self._visits if visit.matches >= SCENE_CHANGE.min_preset_matches
        ]
        views = [view for view, _ in groupby(views)]
        return len(set(views)) < len(views)

    def finish(self) -> list[Cut]:
        """Return the cuts, of which the first is at frame 0.

        A visit begins a segment if its view is a preset, or if it is steady and the previous view
        is gone.
        """
        longest = max((visit.matches for visit in self._visits), default=0)
        if (
            self._content_moved[True] > self._content_moved[False]
            and longest < SCENE_CHANGE.memory_matches
        ):
            # Everything in view is moving, as under a microscope, so there is only one segment.
            return [Cut(0, 0, -1)]
        stays = [
            visit.view for visit in self._visits if visit.matches >= SCENE_CHANGE.min_preset_matches
        ]
        presets = {view for view, count in Counter(stays).items() if count > 1}
        cuts = [Cut(0, 0, -1)]
        home: Shot | None = None  # The view of the current segment.
        lost: Visit | None = None  # The first visit since that view was last seen.
        non_preset_cuts = 0  # The number of cuts to views that are not presets.
        for index, visit in enumerate(self._visits):
            # A view that began behind passing objects converges to the view that they hid.
            if home and (visit.view is home or _shows_view(visit.view.signature, home)):
                lost = None
                continue
            lost = lost or visit
            steady = visit.matches >= SCENE_CHANGE.steady_matches
            if visit.view in presets or (steady and not self._view_returns(home, lost, index)):
                if home is None:
                    cuts[0] = Cut(0, 0, visit.view.frame)
                elif lost.left > cuts[-1].arrived + 1 and visit.arrived < self._frame_count - 1:
                    cuts.append(Cut(lost.left, visit.arrived, visit.view.frame))
                    if visit.view not in presets:
                        non_preset_cuts += 1
                home = visit.view
                lost = None
        self.camera_moves = (
            non_preset_cuts >= 3 and self._frame_count / len(cuts) < 2 * SCENE_CHANGE.gone_frames
        )
        return cuts

    def _view_returns(self, home: Shot | None, lost: Visit, start: int) -> bool:
        """Return whether `home` comes back, from visit `start` on, before it counts as gone."""
        for visit in islice(self._visits, start, None):
            seconds = visit.time - lost.time
            frames = visit.arrived - lost.left
            if seconds >= SCENE_CHANGE.gone_seconds and frames >= SCENE_CHANGE.gone_frames:
                return False
            if visit.view is home:
                return True
        return False

    def _analyse(self, time: float, signature: Signature) -> None:
        """Extend the current visit with an analysed frame, or begin a new visit."""
        visit = self._visits[-1] if self._visits else None
        before = self._latest
        self._latest = signature
        self._content_moved[before is not None and signature.has_moving_content(before)] += 1
        if visit and _shows_view(signature, visit.view):
            visit.matches += 1
            self._departure = None
            visit.view.confirm(signature)
            return
        if visit and (
            self._departure is None
            or self._frame_count - self._departure > SCENE_CHANGE.gone_frames
        ):
            self._departure = self._find_first_frame(
                lambda other: not _shows_view(other, visit.view)
            )
        # A frame without edges, such as darkness, fog or the side of a lorry, begins no visit.
        if not signature.distinctive:
            return
        view = next((known for known in self._views if _shows_view(signature, known)), None)
        if view is None:
            view = Shot(self._frame_count, time, signature)
        else:
            self._views.remove(view)
        self._views.appendleft(view)
        arrived = self._find_first_frame(lambda other: _shows_view(other, view)) if visit else 0
        self._visits.append(Visit(view, min(self._departure or 0, arrived), arrived, time))
        self._departure = None

    def _find_first_frame(self, predicate: Callable[[Signature], bool]) -> int:
        """Bisect the skipped frames for the first that satisfies `predicate`.

        The frame that is being analysed must satisfy it, and is returned if no earlier frame does.
        """
        offset = bisect_left(
            self._skipped, True, key=lambda frame: predicate(Signature.of(frame.small))
        )
        return self._frame_count - len(self._skipped) + offset


def _shows_view(signature: Signature, view: Shot) -> bool:
    return signature.distinctive and not signature.needs_another_model(view.signature)
