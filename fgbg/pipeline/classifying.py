"""Goes back into a recording, to show the detector each track and each crowd."""

import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from fgbg.analytics.markings import Rows, by_track
from fgbg.classify.crowds import Crowding, Walk, crowd_crop, linked
from fgbg.classify.detector import ObjectDetector, Prediction
from fgbg.classify.labels import Crop, Match, label_of, match
from fgbg.classify.settings import CLASSES
from fgbg.core.boxes import Box
from fgbg.core.picture import Picture
from fgbg.core.threads import parallel_map
from fgbg.pipeline.reader import Reader, Segment

# A frame's number, and what the detector is shown of it.
Shown = tuple[int, Crop]


class Classifier:
    def __init__(
        self,
        detector: ObjectDetector,
        reader: Reader,
        segments: list[Segment],
        journal: Path | None = None,
    ) -> None:
        """The `journal` keeps the detector's answers for a run that is resumed."""
        self._detector, self._reader, self._segments = detector, reader, segments
        self._journal, self._known = journal, _read_journal(journal)
        self._keys: dict[int, Crop] = {}
        """The frames in which crowds were seen. They may name a track at no further cost."""

    def matches(self, rows: Rows) -> dict[int, list[Match]]:
        """By track, in order. One that is unsure gets a second look."""
        matches, chosen = dict[int, list[Match]](), dict[int, list[tuple[int, Box]]]()
        for own in by_track(rows):
            track = int(own["track"][0])
            keyed = map(_placed, own[np.isin(own["frame"], list(self._keys))])
            matches[track] = [match(box, self._known[at, self._keys[at]]) for at, box in keyed]
            chosen[track] = list(map(_placed, _clearest(own, self._reader.shape)))
        for turn in range(2):
            unsure = {
                track: (some[turn][0], Crop.around(some[turn][1], self._reader.shape))
                for track, some in chosen.items()
                if turn < len(some) and label_of(matches[track]).confidence < CLASSES.sure_score
            }
            self._detect(unsure.values(), "Naming")
            for track, shown in unsure.items():
                matches[track].append(match(chosen[track][turn][1], self._known[shown]))
        return dict(sorted(matches.items()))

    def walks(self, matches: dict[int, list[Match]], rows: Rows) -> list[Walk]:
        """Of the people in view while there is a crowd."""
        crowding, keys = Crowding(matches), dict[int, tuple[float, dict[int, Box]]]()
        all_rows = (row for rows_read in rows() for row in rows_read)
        for frame, group in groupby(all_rows, lambda row: int(row["frame"])):
            own = list(group)
            time, boxes = float(own[0]["time"]), {int(row["track"]): _placed(row)[1] for row in own}
            if crowding.is_key(boxes, time):
                keys[frame] = time, boxes
                self._keys[frame] = crowd_crop(list(boxes.values()), self._reader.shape)
        self._detect(self._keys.items(), "Splitting crowds")
        found = (self._known[shown] for shown in self._keys.items())
        return linked(
            (time, own, boxes) for (time, boxes), own in zip(keys.values(), found, strict=True)
        )

    def _detect(self, wanted: Iterable[Shown], stage: str) -> None:
        """A stretch at a time, so that few images are held."""
        crops = defaultdict[int, list[Crop]](list)
        for frame, crop in set(wanted) - self._known.keys():
            crops[frame].append(crop)
        images, total = dict[Shown, np.ndarray](), sum(map(len, crops.values()))
        before = len(self._known)

        def cut(frame: int, picture: Picture) -> None:
            aspect = self._reader.source.pixel_aspect
            images.update({(frame, crop): crop.of(picture, aspect) for crop in crops[frame]})

        def detect(shown: Shown) -> None:
            self._known[shown] = found = self._detector(images.pop(shown), shown[1].region)
            if self._journal:
                with self._journal.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps([shown, found]))
            self._reader.progress(stage, len(self._known) - before, total)

        for chunk in (one for segment in self._segments for one in segment.chunks):
            if frames := sorted(frame for frame in crops if frame in chunk.numbers):
                self._reader.visit(chunk, frames, cut)
                with self._detector.threads(1):
                    parallel_map(detect, sorted(images))


def _placed(row: np.void) -> tuple[int, Box]:
    x, y, width, height = (int(row[name]) for name in ("x", "y", "width", "height"))
    return int(row["frame"]), Box(x, y, x + width, y + height)


def _clearest(rows: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Two rows of a track, far apart, in which it is large and clear of the frame's edge."""
    clear = (rows["x"] > 0) & (rows["x"] + rows["width"] < shape[1])
    clear &= (rows["y"] > 0) & (rows["y"] + rows["height"] < shape[0])
    rows = np.sort(rows[clear] if clear.any() else rows, order="area")
    first, larger = rows[int(CLASSES.area_quantile * len(rows))], rows[len(rows) // 2 :]
    second = larger[np.abs(larger["frame"] - first["frame"]).argmax()]
    return np.array([first, second][: 1 + (first != second)])


def _read_journal(path: Path | None) -> dict[Shown, list[Prediction]]:
    known = {}
    for line in path.read_text("utf-8").splitlines() if path and path.exists() else ():
        with suppress(ValueError):  # A kill may have torn it.
            (frame, (region, zoom)), found = json.loads(line)
            predictions = [Prediction(name, score, Box(*box)) for name, score, box in found]
            known[frame, Crop(Box(*region), zoom)] = predictions
    return known
