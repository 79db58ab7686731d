"""Detects a change of view: a moved camera, a switch to infrared, or a cut."""

from dataclasses import dataclass

from fgbg.background.settings import SCENE_CHANGE
from fgbg.background.signature import Signature


@dataclass(eq=False)
class Shot:
    """A run of analysed frames that show one view, with the number and time of the first."""

    frame: int
    time: float
    signature: Signature
    matches: int = 1

    @property
    def steady(self) -> bool:
        return self.matches >= SCENE_CHANGE.steady_matches

    def confirm(self, signature: Signature) -> None:
        """Count another frame that shows this view, and blend it into the signature."""
        self.matches += 1
        share = 1 / min(self.matches, SCENE_CHANGE.memory_matches)
        self.signature = self.signature.blend(signature, share)


class SceneChanges:
    """The shots that have been seen since the known view was lost."""

    def __init__(self) -> None:
        self.others: list[Shot] = []

    def update(self, shot: Shot, known: bool) -> bool:
        """Add an analysed frame, and return whether it begins a new shot.

        `known` is whether the frame shows the known view.
        """
        if known:
            self.others.clear()
        elif self.others and not shot.signature.needs_another_model(self.others[-1].signature):
            self.others[-1].confirm(shot.signature)
        else:
            self.others.append(shot)
            return True
        return False
