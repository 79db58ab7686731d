"""A small picture of each event.

Events are not known until all stretches are done, and going back for their frames would mean
decoding the source again. So each stretch keeps small snapshots, from which the best are picked.
"""

import math
from bisect import bisect_right
from pathlib import Path
from typing import BinaryIO

import numpy as np
import simplejpeg

from fgbg.analytics.event import Event
from fgbg.core.images import resized
from fgbg.core.records import read_records, write_record
from fgbg.outputs.event_files import as_jpeg, with_box
from fgbg.pipeline.engine import Batch

# Pixels along the longer side, for up to so many events: the page stays near 20 MB with 5,000.
SIDES = {400: 288, 1500: 192, math.inf: 128}
QUALITY = 70
# A snapshot is taken after this many seconds if the masks have changed, and at once if their area
# has grown by this factor, so that a short event has one.
INTERVAL, GROWTH = 0.5, 1.5


def _fitted(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    rows, columns = (max(1, round(one * side / max(shape[:2]))) for one in shape[:2])
    return rows, columns


def _small(image: np.ndarray, shown: tuple[int, int]) -> np.ndarray:
    return resized(image, _fitted(shown, max(SIDES.values())))


class Snapshots:
    def __init__(self, file: BinaryIO, shown: tuple[int, int]) -> None:
        """`shown` has the frame's proportions, in square pixels."""
        self._file, self._shown = file, shown
        self._time, self._area, self._corners = -math.inf, 0.0, list[tuple[float, float]]()

    def take(self, batch: Batch) -> None:
        for place, (detections, _) in sorted(batch.found.items()):
            area = sum(detection.area for detection in detections)
            corners = [detection.box[:2] for detection in detections]
            due = batch.times[place] - self._time >= INTERVAL and corners != self._corners
            if area and (due or area > GROWTH * self._area):
                image = as_jpeg(_small(batch.small(place), self._shown), QUALITY + 10)
                write_record(self._file, batch.first + place, image)
                self._time, self._area, self._corners = batch.times[place], area, corners
            elif not area and batch.times[place] - self._time >= INTERVAL:
                self._area, self._corners = 0, []


def thumbnails(
    events: list[Event], files: list[Path], scene: np.ndarray, shape: tuple[int, int]
) -> list[bytes]:
    """The snapshot nearest to each event's peak, or else the empty `scene`, with the event's box.

    `files` hold the snapshots, and `shape` is that of the frames.
    """
    firsts, best = [event.first_frame for event in events], dict[int, tuple[int, int]]()
    for frame, _ in read_records(files):
        number = bisect_right(firsts, frame) - 1
        if number >= 0 and frame <= events[number].last_frame:
            rank = abs(frame - events[number].peak_frame), frame
            best[number] = min(best.get(number, rank), rank)
    side = next(side for most, side in SIDES.items() if len(events) <= most)

    def boxed(image: np.ndarray, event: Event) -> bytes:
        return as_jpeg(with_box(image, event, shape, _fitted(image.shape, side)), QUALITY)

    chosen = {frame: events[number] for number, (_, frame) in best.items()}
    pictures = {
        chosen[frame]: boxed(simplejpeg.decode_jpeg(jpeg), chosen[frame])
        for frame, jpeg in read_records(files)
        if frame in chosen
    }
    empty = _small(scene, scene.shape[:2])
    return [pictures.get(event) or boxed(empty, event) for event in events]
