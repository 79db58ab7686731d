"""Finds the exact frames of a recording's scene changes, while decoding as few as possible."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby, islice
from typing import NamedTuple

from fgbg.background.scene_change import MEMORY_MATCHES, STEADY_MATCHES, SceneChanges, View, Visit
from fgbg.background.signature import Signature
from fgbg.core.picture import Picture

# Scene changes are looked for at intervals of this many frames.
STEP_FRAMES = 10
# A view is gone once it has been missing for both this many seconds and this many frames.
GONE_SECONDS = 10.0
GONE_FRAMES = 50
# A view is a preset of a tour once two visits to it have each lasted this many analysed frames.
MIN_PRESET_MATCHES = 2


class Cut(NamedTuple):
    """A change to `view`. The camera is turning from `frame` until it has `arrived`.

    Frames are counted from the first that was added.
    """

    frame: int
    arrived: int
    view: View | None


class CutFinder:
    """Takes a recording's frames in order, and finds the cuts between its views."""

    def __init__(self) -> None:
        self._changes = SceneChanges()
        # Every visit, with the cut that it makes if it turns out to begin a segment.
        self._visits: dict[Visit, Cut] = {}
        self._skipped: list[Picture] = []
        self._frame_count = 0
        # The frame at which the latest visit ended, until another begins.
        self._departure: int | None = None
        self._latest: Signature | None = None
        # How many analysed frames did, and did not, show moving content from a still camera.
        self._content_moved: Counter[bool] = Counter()
        self.camera_moves = False
        """After `finish`: whether the source is one short view after another, as in a pan."""

    def add(self, time: float, pixels: Picture) -> None:
        """Add the next frame. Its pixels are read only if they are needed."""
        if self._frame_count % STEP_FRAMES:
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
            if chunk and time - chunk[0][0] >= GONE_SECONDS:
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
        while len(chunk) > 1 and self._frame_count < STEADY_MATCHES * STEP_FRAMES:
            self.add(*chunk.pop(0))
        signature = Signature.of(chunk[-1][1].small)
        if visit := self._changes.visit:
            unchanged = visit.steady and visit.view.is_shown_by(signature)
        else:
            unchanged = not signature.distinctive
        if unchanged:
            self._frame_count += len(chunk)
            self._skipped.clear()
            self._changes.update(signature, chunk[-1][0])
        else:
            for time, pixels in chunk:
                self.add(time, pixels)

    def presets(self) -> set[View]:
        """Return the views to which the camera has come back from another view."""
        stays = (visit.view for visit in self._visits if visit.matches >= MIN_PRESET_MATCHES)
        counts = Counter(view for view, _ in groupby(stays))
        return {view for view, count in counts.items() if count > 1}

    def finish(self) -> list[Cut]:
        """Return the cuts, of which the first is at frame 0.

        A visit begins a segment if its view is a preset, or if it is steady and the previous view
        is gone.
        """
        cuts = [Cut(0, 0, None)]
        longest = max((visit.matches for visit in self._visits), default=0)
        # If everything in view is moving, as under a microscope, changed edges mean nothing.
        moving = self._content_moved[True] > self._content_moved[False] and longest < MEMORY_MATCHES
        differs = Signature.differs_in_colour if moving else Signature.needs_another_model
        presets = self.presets()
        home: View | None = None  # The view of the current segment.
        lost: Visit | None = None  # The first visit since that view was last seen.
        for index, (visit, cut) in enumerate(self._visits.items()):
            # A view that began behind passing objects converges to the view that they hid.
            if home and (visit.view is home or not differs(visit.view.signature, home.signature)):
                lost = None
                continue
            lost = lost or visit
            if visit.view in presets or (visit.steady and not self._returns(home, lost, index)):
                left = self._visits[lost].frame
                if home is None:
                    cuts = [Cut(0, 0, visit.view)]
                elif left > cuts[-1].arrived + 1 and cut.arrived < self._frame_count - 1:
                    cuts.append(cut._replace(frame=left))
                home = visit.view
                lost = None
        new_views = sum(cut.view not in presets for cut in cuts[1:])
        self.camera_moves = new_views >= 3 and self._frame_count / len(cuts) < 2 * GONE_FRAMES
        return cuts

    def _returns(self, home: View | None, lost: Visit, start: int) -> bool:
        """Return whether `home` comes back, from visit `start` on, before it counts as gone."""
        for visit, cut in islice(self._visits.items(), start, None):
            frames = cut.arrived - self._visits[lost].frame
            if visit.time - lost.time >= GONE_SECONDS and frames >= GONE_FRAMES:
                return False
            if visit.view is home:
                return True
        return False

    def _analyse(self, time: float, signature: Signature) -> None:
        """Give a frame to the state machine, and find the exact frames of any change."""
        if self._latest:
            self._content_moved[signature.has_moving_content(self._latest)] += 1
        self._latest = signature
        before = self._changes.visit
        visit = self._changes.update(signature, time)
        if before is None:
            if visit:
                self._visits[visit] = Cut(0, 0, visit.view)
            return
        if visit is before:
            self._departure = None
            return
        if self._departure is None or self._frame_count - self._departure > GONE_FRAMES:
            self._departure = self._first_frame(lambda other: not before.view.is_shown_by(other))
        if visit:
            arrived = self._first_frame(visit.view.is_shown_by)
            self._visits[visit] = Cut(min(self._departure, arrived), arrived, visit.view)
            self._departure = None

    def _first_frame(self, predicate: Callable[[Signature], bool]) -> int:
        """Bisect the skipped frames for the first that satisfies `predicate`.

        The frame that is being analysed must satisfy it, and is returned if no earlier frame does.
        """
        offset = bisect_left(
            self._skipped, True, key=lambda frame: predicate(Signature.of(frame.small))
        )
        return self._frame_count - len(self._skipped) + offset
