"""Detects that a camera's scene is out of date: after a cut, infrared, a knock or a lamp."""

import cv2
import numpy as np

from fgbg.background.alignment import Alignment
from fgbg.background.model import Background
from fgbg.background.online.resting import Resting
from fgbg.background.scene_change import SceneChanges, Shot
from fgbg.background.settings import LIGHT, SCENE_CHANGE
from fgbg.background.signature import GRID, Signature
from fgbg.core.images import resize_to
from fgbg.core.picture import Picture


class LiveChanges:
    """Watches one view of a camera, and sets `new_view` or `new_aim` when that view changes."""

    def __init__(self, resting: Resting) -> None:
        self._resting = resting
        self._changes = SceneChanges()
        self._frames = 0
        self._aim: tuple[np.ndarray, float] | None = None
        """How far two corners have moved, if the camera is off its aim, and since when."""
        self.new_view = self.new_aim = False

    def reset(self) -> None:
        """Forget any change in progress, because the camera has come back to this view."""
        self._changes.others.clear()
        self._aim = None
        self.new_view = self.new_aim = False

    def update(
        self,
        picture: Picture,
        time: float,
        frames: int,
        background: Background,
        alignment: Alignment,
        away: bool,
    ) -> None:
        """Examine a picture that comes `frames` frames after the previous picture.

        `away` is whether the picture is already known not to show this view.
        """
        before = self._frames
        self._frames += frames
        self.new_view = self.new_aim = False
        due, calm_due = (
            before // step < self._frames // step
            for step in (SCENE_CHANGE.live_step_frames, SCENE_CHANGE.calm_step_frames)
        )
        if not due:
            return
        corners = _corner_offsets(alignment.shift, background)
        others = self._changes.others
        dark = alignment.gain < LIGHT.black_gain
        covered = cv2.mean(self._resting.covered)[0] > SCENE_CHANGE.wrong_pixels_share
        if away or dark or covered or others or calm_due:
            signature = Signature.of(picture.small)
            lost = signature.distinctive if dark else self._is_wrong_all_over()
            lost |= corners is None and signature.needs_another_model(background.signature)
            self._changes.update(Shot(self._frames, time, signature), known=not (lost or away))
            del others[:-1]
        if corners is None or others:
            self._aim = None
        elif not self._aim or np.abs(corners - self._aim[0]).max() >= SCENE_CHANGE.same_aim_pixels:
            self._aim = corners, time
        since = time - SCENE_CHANGE.live_steady_seconds
        self.new_view = any(shot.steady and shot.time <= since for shot in others)
        self.new_aim = self._aim is not None and self._aim[1] <= since

    def _is_wrong_all_over(self) -> bool:
        """Return whether still pixels differ from the scene in most blocks of the frame."""
        blocks = resize_to(self._resting.settled.astype(np.float32), GRID)
        wrong = blocks > SCENE_CHANGE.wrong_pixels_share
        return bool(wrong.mean() >= SCENE_CHANGE.wrong_blocks_share)


def _corner_offsets(shift: np.ndarray | None, background: Background) -> np.ndarray | None:
    """Return how far two corners have moved at the working size, or None if hardly at all."""
    if shift is None:
        return None
    corners = np.array([(0, 0, 1), (*background.shape[::-1], 1)])
    moved = (corners @ shift.T - corners[:, :2]) * len(background.guessed) / background.shape[0]
    return moved if np.abs(moved).max() > SCENE_CHANGE.off_aim_pixels else None
