"""Classify a recording's tracks and split its crowds, by running a detector on selected frames."""

import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from fgbg.classify.crowds import KeyFrame, KeyFrameSelector, key_frame_crop
from fgbg.classify.detector import ObjectDetector, Prediction
from fgbg.classify.labels import CONFIDENT_SCORE, Crop, Match, best_match, vote_label
from fgbg.core.boxes import Box
from fgbg.core.picture import Picture
from fgbg.core.threads import parallel_map
from fgbg.pipeline.fitting import FittedBackground
from fgbg.tracking.table import TrackTable

# A track in a file is first classified in the frame where its area is at this quantile of its
# areas. The object is then close to the camera and fully visible, and seldom merged with another.
AREA_QUANTILE = 0.75
# One input of the detector: a frame number and a crop of that frame.
FrameCrop = tuple[int, Crop]


class Classifier:
    """Runs the detector on crops of a recording, and caches its predictions."""

    def __init__(
        self, detector: ObjectDetector, provider: FittedBackground, journal: Path | None
    ) -> None:
        """Predictions are appended to `journal`, so that a resumed run can reuse them."""
        self._detector, self._reader, self._journal = detector, provider.reader, journal
        self._chunks = [chunk for segment in provider.segments for chunk in segment.chunks]
        self._predictions = _read_journal(journal)
        self._key_crops: dict[int, Crop] = {}
        """The crop of each key frame of a crowd. Its predictions also label tracks, at no cost."""

    def matches(self, table: TrackTable) -> dict[int, list[Match]]:
        """Return each track's matches, ordered by track id.

        The detector runs on up to two crops of a track, until the track's label is confident.
        """
        shape = self._reader.layout.shape
        matches: dict[int, list[Match]] = {}
        views: dict[int, list[tuple[int, Box]]] = {}
        for track, track_rows in table.items():
            matches[track] = []
            for row in track_rows[np.isin(track_rows["frame"], list(self._key_crops))]:
                frame = int(row["frame"])
                predictions = self._predictions[frame, self._key_crops[frame]]
                matches[track].append(best_match(_row_box(row), predictions))
            views[track] = _clearest_views(track_rows, shape)
        for attempt in range(2):
            crops: dict[int, FrameCrop] = {}
            for track, track_views in views.items():
                confident = vote_label(matches[track]).confidence >= CONFIDENT_SCORE
                if attempt < len(track_views) and not confident:
                    frame, box = track_views[attempt]
                    crops[track] = frame, Crop.around(box, shape)
            self._run_detector(crops.values(), "Classifying")
            for track, frame_crop in crops.items():
                _, box = views[track][attempt]
                matches[track].append(best_match(box, self._predictions[frame_crop]))
        return dict(sorted(matches.items()))

    def key_frames(self, matches: dict[int, list[Match]], table: TrackTable) -> list[KeyFrame]:
        """Run the detector on a few frames of each second in which there is a crowd."""
        selector, shape = KeyFrameSelector(matches), self._reader.layout.shape
        key_frames = []
        all_rows = (row for block in table.rows() for row in block)
        for (frame, time), rows in groupby(all_rows, lambda row: row.item()[:2]):
            boxes = {int(row["track"]): _row_box(row) for row in rows}
            if selector.is_key_frame(boxes, time):
                key_frames.append(KeyFrame(frame, time, [], list(boxes.values())))
                self._key_crops[frame] = key_frame_crop(key_frames[-1].track_boxes, shape)
        self._run_detector(self._key_crops.items(), "Splitting crowds")
        return [
            key._replace(predictions=self._predictions[key.frame, self._key_crops[key.frame]])
            for key in key_frames
        ]

    def _run_detector(self, frame_crops: Iterable[FrameCrop], stage: str) -> None:
        """Cache the predictions for the crops, one chunk at a time so that few images are held."""
        crops = defaultdict[int, list[Crop]](list)
        for frame, crop in set(frame_crops) - self._predictions.keys():
            crops[frame].append(crop)
        total = sum(map(len, crops.values()))
        already_cached = len(self._predictions)
        images: dict[FrameCrop, np.ndarray] = {}

        def extract_crops(frame: int, picture: Picture) -> None:
            for crop in crops[frame]:
                images[frame, crop] = crop.extract(picture, self._reader.source.pixel_aspect)

        def detect_in_crop(frame_crop: FrameCrop) -> None:
            predictions = self._detector(images.pop(frame_crop), frame_crop[1].region)
            self._predictions[frame_crop] = predictions
            if self._journal:
                with self._journal.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps([frame_crop, predictions]))
            self._reader.progress(stage, len(self._predictions) - already_cached, total)

        for chunk in self._chunks:
            self._reader.for_each_frame([frame for frame in chunk if frame in crops], extract_crops)
            with self._detector.threads(1):
                parallel_map(detect_in_crop, sorted(images))


def _row_box(row: np.void) -> Box:
    x, y, width, height = (int(row[name]) for name in ("x", "y", "width", "height"))
    return Box(x, y, x + width, y + height)


def _clearest_views(rows: np.ndarray, shape: tuple[int, ...]) -> list[tuple[int, Box]]:
    """Return the frame numbers and boxes of the one or two best views of a track.

    The object is large in both views and, if possible, clear of the frame's edge. The second view
    is as far in time from the first as possible.
    """
    clear = (rows["x"] > 0) & (rows["x"] + rows["width"] < shape[1])
    clear &= (rows["y"] > 0) & (rows["y"] + rows["height"] < shape[0])
    rows = np.sort(rows[clear] if clear.any() else rows, order="area")
    first = rows[int(AREA_QUANTILE * len(rows))]
    larger_half = rows[len(rows) // 2 :]
    second = larger_half[np.abs(larger_half["frame"] - first["frame"]).argmax()]
    views = [first] if first == second else [first, second]
    return [(int(row["frame"]), _row_box(row)) for row in views]


def _read_journal(path: Path | None) -> dict[FrameCrop, list[Prediction]]:
    """Return the predictions that an interrupted run wrote to its journal."""
    if path is None or not path.exists():
        return {}
    cached = {}
    for line in path.read_text("utf-8").splitlines():
        # Skip the incomplete line that a killed run may have left in the journal.
        with suppress(ValueError):
            (frame, (region, zoom)), entries = json.loads(line)
            predictions = [Prediction(name, score, Box(*box)) for name, score, box in entries]
            cached[frame, Crop(Box(*region), zoom)] = predictions
    return cached
