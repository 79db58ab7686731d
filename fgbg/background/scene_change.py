"""Notices another view: the camera was moved or turned to infrared, or the scene was cut."""

from dataclasses import dataclass

from fgbg.background.settings import SHOTS
from fgbg.background.signature import Signature


@dataclass(eq=False)
class Shot:
    """A run of looks at the footage that show one view, and when the first was taken."""

    frame: int
    time: float
    signature: Signature
    looks: int = 1

    @property
    def steady(self) -> bool:
        return self.looks >= SHOTS.steady_matches

    def confirm(self, signature: Signature) -> None:
        self.looks += 1
        share = 1 / min(self.looks, SHOTS.memory_matches)
        self.signature = self.signature.blend(signature, share)


class SceneChanges:
    """What has been seen since the known view was lost. A file and a camera differ in how long they
    can wait for it to come back."""

    def __init__(self) -> None:
        self.others: list[Shot] = []

    def update(self, shot: Shot, known: bool) -> bool:
        """`known` is whether this look shows the known view. True if it begins another shot."""
        if known:
            self.others.clear()
        elif self.others and not shot.signature.needs_another_model(self.others[-1].signature):
            self.others[-1].confirm(shot.signature)
        else:
            self.others.append(shot)
            return True
        return False
