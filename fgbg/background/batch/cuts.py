"""Finds a recording's scene changes, to the frame, while it reads as few frames as it can."""

from bisect import bisect_left
from collections.abc import Iterable

from fgbg.background.scene_change import SceneChanges, Shot
from fgbg.background.settings import SHOTS
from fgbg.background.signature import Signature
from fgbg.picture import Picture


class CutFinder:
    def __init__(self) -> None:
        self._cuts: list[int] = []
        self._view: Shot | None = None
        self._changes = SceneChanges()
        self._unread: list[Picture] = []
        self._frames = 0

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
        stretch, reach = list[tuple[float, Picture]](), 0
        for time, pixels, quick in frames:
            if stretch and time - stretch[0][0] >= SHOTS.gone_seconds:
                self._glance(stretch[: reach or None])
                stretch, reach = stretch[reach:] if reach else [], 0
            stretch.append((time, pixels))
            reach = len(stretch) if quick and len(stretch) > 1 else reach
        if stretch:
            self._glance(stretch)

    def _glance(self, stretch: list[tuple[float, Picture]]) -> None:
        while len(stretch) > 1 and self._frames < SHOTS.steady_looks * SHOTS.file_step_frames:
            self.add(*stretch.pop(0))
        signature, view = Signature.of(stretch[-1][1].small), self._view
        if view is None:
            unchanged = not signature.distinctive
        else:
            steady = view.steady and not self._changes.others and signature.distinctive
            unchanged = steady and not signature.needs_another_model(view.signature)
        if unchanged:
            self._frames += len(stretch)
            self._unread.clear()
            if view:
                view.confirm(signature)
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
        return len(self._cuts) >= 3 and self._frames / (len(self._cuts) + 1) < 2 * SHOTS.gone_frames

    def _look(self, time: float, signature: Signature) -> None:
        if not signature.distinctive:  # Darkness, fog, or the blank side of a lorry.
            return
        view, lost, shot = self._view, self._changes.others, Shot(self._frames, time, signature)
        if view is None or not view.signature.distinctive:
            self._view = shot
            return
        latest = lost[-1] if lost else view
        known = not signature.needs_another_model(view.signature)
        if self._changes.update(shot, known):
            shot.frame = self._first_unlike(latest)
        if known:
            view.confirm(signature)
        elif (
            time - lost[0].time >= SHOTS.gone_seconds
            and self._frames - lost[0].frame >= SHOTS.gone_frames
        ):
            self._settle()

    def _first_unlike(self, view: Shot) -> int:
        def unlike(pixels: Picture) -> bool:
            return Signature.of(pixels.small).needs_another_model(view.signature)

        return self._frames - len(self._unread) + bisect_left(self._unread, True, key=unlike)

    def _settle(self) -> None:
        """The old view is gone: each steady view seen since then begins a segment."""
        lost, began = self._changes.others, None
        for shot in lost:
            began = shot.frame if began is None else began
            if not shot.steady:
                continue
            if self._view and self._view.steady:
                self._cuts.append(began)
            self._view, began = shot, None
        lost.clear()
