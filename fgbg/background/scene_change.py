"""Follows which view a source shows, through cuts, tours and switches to infrared.

Files and cameras feed the same state machine. A file waits longer before it believes a change, and
then looks for the exact frame (`batch/cuts.py`). A camera must act at once (`pipeline/stream.py`).
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from fgbg.background.signature import Signature

# A visit to a camera view is steady once this many analysed frames have matched the view. A passing
# lorry does not match for that long.
STEADY_MATCHES = 3
# A view's signature is the mean of about this many analysed frames, so that it follows a scene that
# changes slowly.
MEMORY_MATCHES = 30
# The number of recent camera views that are recognised when the camera returns to them.
RECENT_VIEWS = 32
# The number of earlier views whose models are kept, in case the camera cycles through preset
# positions.
KEPT_MODELS = 8


@dataclass(eq=False)
class View:
    """What a camera shows from one position."""

    signature: Signature
    matches: int = 0

    def is_shown_by(self, signature: Signature) -> bool:
        """Return whether the frame with this signature clearly shows this view."""
        return signature.distinctive and not signature.needs_another_model(self.signature)

    def confirm(self, signature: Signature) -> None:
        """Count another frame that shows this view, and blend it into the signature."""
        self.matches += 1
        self.signature = self.signature.blend(signature, 1 / min(self.matches, MEMORY_MATCHES))


@dataclass(eq=False)
class Visit:
    """A run of analysed frames that show one view, with the time of the first."""

    view: View
    time: float
    matches: int = 0

    @property
    def steady(self) -> bool:
        """Whether enough analysed frames have matched the visit for it to count."""
        return self.matches >= STEADY_MATCHES


class SceneChanges:
    """Takes the signatures of analysed frames in order, and groups them into visits to views."""

    def __init__(self) -> None:
        self.visit: Visit | None = None
        """The latest visit."""
        self._recent: deque[View] = deque(maxlen=RECENT_VIEWS)

    def update(self, signature: Signature, time: float, known: Iterable[View] = ()) -> Visit | None:
        """Add a frame, and return the visit that it continues or begins.

        A frame without edges, such as darkness, fog or the side of a lorry, belongs to no visit.
        The `known` views are tried first, and then the recent views from the latest on.
        """
        if not signature.distinctive:
            return None
        matching = (view for view in chain(known, self._recent) if view.is_shown_by(signature))
        view = next(matching, None) or View(signature)
        if self.visit is None or self.visit.view is not view:
            if view in self._recent:
                self._recent.remove(view)
            self._recent.appendleft(view)
            self.visit = Visit(view, time)
        view.confirm(signature)
        self.visit.matches += 1
        return self.visit
