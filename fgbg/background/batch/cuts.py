"""Finds the exact frames of a recording's scene changes, while decoding as few as possible."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby, islice
from typing import NamedTuple

from fgbg.background.scene_change import MEMORY_MATCHES, STEADY_MATCHES, SceneChanges, View, Visit
from fgbg.background.signature import Signature
from fgbg.core.picture import Picture

# The interval, in frames, at which a file is checked for a change of scene.
STEP_FRAMES = 10
# A camera view counts as gone for good once it has been missing for both `GONE_SECONDS` seconds and
# `GONE_FRAMES` frames.
GONE_SECONDS = 10.0
GONE_FRAMES = 50
# A view counts as a preset position of a touring camera once two visits to it have each lasted this
# many analysed frames.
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
        # Maps each visit to a camera view to the cut that it makes if it turns out to begin a
        # segment.
        self._visits: dict[Visit, Cut] = {}
        self._skipped: list[Picture] = []
        self._frame_count = 0
        # The frame at which the camera left its latest view, or None once it has reached another.
        self._departure: int | None = None
        self._latest: Signature | None = None
        # How many analysed frames did, and did not, show moving content from a still camera.
        self._content_moved: Counter[bool] = Counter()
        self.camera_moves = False
        """After `finish`: whether the source is one short view after another, as in a pan."""

    def add(self, time: float, picture: Picture) -> None:
        """Add the next frame. Its pixels are read only if they are needed."""
        if self._frame_count % STEP_FRAMES:
            self._skipped.append(picture)
        else:
            self._analyse_frame(time, Signature.of(picture.small))
            self._skipped.clear()
        self._frame_count += 1

    def add_in_chunks(self, frames: Iterable[tuple[float, Picture, bool]]) -> None:
        """Add all the frames, each with its time and whether it is cheap to seek to.

        The frames are taken in chunks too short for a view to count as gone. A chunk is skipped if
        its last frame still shows the view.
        """
        chunk: list[tuple[float, Picture]] = []
        seekable_length = 0  # The length of the chunk up to its last seekable frame.
        for time, picture, seekable in frames:
            if chunk and time - chunk[0][0] >= GONE_SECONDS:
                self._add_chunk(chunk[: seekable_length or None])
                chunk = chunk[seekable_length:] if seekable_length else []
                seekable_length = 0
            chunk.append((time, picture))
            if seekable and len(chunk) > 1:
                seekable_length = len(chunk)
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
            for time, picture in chunk:
                self.add(time, picture)

    def preset_views(self) -> set[View]:
        """Return the views to which the camera has come back from another view."""
        visited = (visit.view for visit in self._visits if visit.matches >= MIN_PRESET_MATCHES)
        counts = Counter(view for view, _ in groupby(visited))
        return {view for view, count in counts.items() if count > 1}

    def finish(self) -> list[Cut]:
        """Return the cuts, of which the first is at frame 0.

        A visit begins a segment if its view is a preset, or if it is steady and the previous view
        is gone.
        """
        cuts = [Cut(0, 0, None)]
        longest = max((visit.matches for visit in self._visits), default=0)
        # If everything in view is moving, as under a microscope, changed edges do not indicate a
        # cut, so only colour is compared.
        moving = self._content_moved[True] > self._content_moved[False] and longest < MEMORY_MATCHES
        differs = Signature.differs_in_colour if moving else Signature.needs_another_model
        presets = self.preset_views()
        home: View | None = None  # The view of the current segment.
        # The first visit to another view since the current segment's view was last seen.
        lost: Visit | None = None
        for index, (visit, cut) in enumerate(self._visits.items()):
            # A visit also continues the segment if its signature matches, since a view first seen
            # behind passing objects converges to the view that they hid.
            if home and (visit.view is home or not differs(visit.view.signature, home.signature)):
                lost = None
                continue
            lost = lost or visit
            if visit.view in presets or (
                visit.steady and not self._view_returns(home, lost, index)
            ):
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

    def _view_returns(self, home: View | None, lost: Visit, start: int) -> bool:
        """Return whether the view `home` reappears, from visit `start` on, before it is gone."""
        for visit, cut in islice(self._visits.items(), start, None):
            frames = cut.arrived - self._visits[lost].frame
            if visit.time - lost.time >= GONE_SECONDS and frames >= GONE_FRAMES:
                return False
            if visit.view is home:
                return True
        return False

    def _analyse_frame(self, time: float, signature: Signature) -> None:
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
            self._departure = self._bisect_skipped_frames(
                lambda other: not before.view.is_shown_by(other)
            )
        if visit:
            arrived = self._bisect_skipped_frames(visit.view.is_shown_by)
            self._visits[visit] = Cut(min(self._departure, arrived), arrived, visit.view)
            self._departure = None

    def _bisect_skipped_frames(self, predicate: Callable[[Signature], bool]) -> int:
        """Bisect the skipped frames for the first that satisfies `predicate`.

        The frame that is being analysed must satisfy it, and is returned if no earlier frame does.
        """
        offset = bisect_left(
            self._skipped, True, key=lambda frame: predicate(Signature.of(frame.small))
        )
        return self._frame_count - len(self._skipped) + offset
