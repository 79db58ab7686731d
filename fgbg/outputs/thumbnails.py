"""A thumbnail of each event, for the report.

A job's events are not known until all the chunks are done, and going back for their frames would
mean decoding the source again. Each chunk therefore stores small snapshots, from which the best are
picked.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import simplejpeg

from fgbg.analytics.event import Event
from fgbg.core.images import resize_to, to_rgb
from fgbg.outputs.panels import OUTLINE_RGB
from fgbg.outputs.sink import read_records
from fgbg.pipeline.engine import Batch

# Maps a maximum number of events to the number of pixels along each thumbnail's longer side. With
# 5,000 events the report stays near 20 MB.
SIDE_BY_EVENT_COUNT = {400: 288, 1500: 192, math.inf: 128}
JPEG_QUALITY = 70
# The seconds between the snapshots from which events' thumbnails are chosen, while the detections
# keep moving.
SNAPSHOT_SECONDS = 0.5
# A snapshot is taken at once if the masks' area grows by this factor, to catch short events.
AREA_GROWTH = 1.5


def _scale_shape(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Return a shape with the same proportions whose longer side is `side`."""
    rows, columns = (max(1, round(length * side / max(shape[:2]))) for length in shape[:2])
    return rows, columns


class SnapshotTaker:
    """Takes small JPEG snapshots of the frames in which objects appear or move."""

    def __init__(self, display_shape: tuple[int, int]) -> None:
        self._shape = _scale_shape(display_shape, max(SIDE_BY_EVENT_COUNT.values()))
        # The time, mask area and top left corners of the detections in the latest snapshot.
        self._time = -math.inf
        self._area = 0.0
        self._corners: list[tuple[float, float]] = []

    def take(self, batch: Batch) -> Iterator[tuple[int, bytes]]:
        """Yield the frame number and the JPEG of each snapshot in the next batch."""
        for index, (detections, _) in sorted(batch.analysed.items()):
            area = sum(detection.area for detection in detections)
            corners = [detection.box[:2] for detection in detections]
            is_due = batch.times[index] - self._time >= SNAPSHOT_SECONDS
            if area and ((is_due and corners != self._corners) or area > AREA_GROWTH * self._area):
                image = resize_to(batch.small(index), self._shape)
                yield batch.first + index, _encode_jpeg(image, JPEG_QUALITY + 10)
                self._time = batch.times[index]
                self._area = area
                self._corners = corners
            elif not area and is_due:
                self._area = 0
                self._corners = []


def make_thumbnails(
    events: list[Event], files: list[Path], scene: np.ndarray, shape: tuple[int, int]
) -> list[bytes]:
    """Return a JPEG for each event: the snapshot nearest to its peak, with its box drawn.

    An event without a snapshot is drawn on the empty `scene`. `files` hold the snapshots, and
    `shape` is the shape of the frames.
    """
    first_frames = [event.first_frame for event in events]
    # Maps each event to its best snapshot so far: the distance in frames from the event's peak, and
    # the JPEG.
    nearest: dict[Event, tuple[int, bytes]] = {}
    for frame, jpeg in read_records(files):
        number = bisect_right(first_frames, frame) - 1
        if number >= 0 and frame <= (event := events[number]).last_frame:
            candidate = abs(frame - event.peak_frame), jpeg
            nearest[event] = min(nearest.get(event, candidate), candidate)
    side = next(side for limit, side in SIDE_BY_EVENT_COUNT.items() if len(events) <= limit)
    size = _scale_shape(scene.shape, side)

    def make_thumbnail(event: Event) -> bytes:
        image = simplejpeg.decode_jpeg(nearest.pop(event)[1]) if event in nearest else scene
        return event_picture(image, event, shape, size, JPEG_QUALITY)

    return list(map(make_thumbnail, events))


def event_picture(
    image: np.ndarray,
    event: Event,
    frame_shape: tuple[int, ...],
    shape: tuple[int, int],
    quality: int,
) -> bytes:
    """Return a JPEG of a uint8 frame, resized to `shape`, with the event's bounding box drawn."""
    image = to_rgb(resize_to(image, shape)).copy()
    zoom = np.divide(shape, frame_shape[:2])[::-1]
    corner = np.floor(zoom * (event.x, event.y)) - 1
    end = np.ceil(zoom * (event.x + event.width, event.y + event.height))
    ends = np.clip([corner, end], 0, np.subtract(shape[::-1], 1)).astype(int).tolist()
    return _encode_jpeg(cv2.rectangle(image, *ends, OUTLINE_RGB, 1 + shape[0] // 500), quality)


def _encode_jpeg(image: np.ndarray, quality: int) -> bytes:
    settings = cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1
    bgr = cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", bgr, settings)[1].tobytes()
