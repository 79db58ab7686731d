"""A picture of each event: a file in a watch, and a thumbnail in a job's report.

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
from fgbg.core.files import atomic_write
from fgbg.core.images import resize_to, to_rgb
from fgbg.outputs.panels import OUTLINE_RGB
from fgbg.outputs.sink import read_records
from fgbg.outputs.watch_folder import PICTURES_FOLDER, LiveSink
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.tables import LiveResults

# The pixels along a thumbnail's longer side, by the maximum number of events. With 5,000 events
# the page stays near 20 MB.
SIDE_BY_EVENT_COUNT = {400: 288, 1500: 192, math.inf: 128}
JPEG_QUALITY = 70
# The seconds between snapshots while the detections keep moving.
SNAPSHOT_SECONDS = 0.5
# A snapshot is taken at once if the masks' area grows by this factor, to catch short events.
AREA_GROWTH = 1.5
# The JPEG quality of a watch's pictures, which have the full size.
PICTURE_QUALITY = 85


class PictureSink(LiveSink):
    """A watch's picture of each event. It is written at the start, and replaced by the peak."""

    name = PICTURES_FOLDER

    def write_live_results(self, results: LiveResults) -> None:
        for _, event in results.notices:
            image = results.peak_images[event.first_frame]()
            shape = len(image), max(1, round(image.shape[1] * self.context.layout.pixel_aspect))
            jpeg = _encode_jpeg(_draw_event_box(image, event, image.shape, shape), PICTURE_QUALITY)
            path = self.folder.event_paths(event)["picture"]
            with self.folder.warning_on_failure(path), atomic_write(path) as draft:
                self.path.mkdir(exist_ok=True)  # It may have been removed to free the disk.
                draft.write_bytes(jpeg)


def _scale_shape(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Return a shape with the same proportions whose longer side is `side`."""
    rows, columns = (max(1, round(length * side / max(shape[:2]))) for length in shape[:2])
    return rows, columns


def _to_snapshot_size(image: np.ndarray, display_shape: tuple[int, int]) -> np.ndarray:
    return resize_to(image, _scale_shape(display_shape, max(SIDE_BY_EVENT_COUNT.values())))


class SnapshotTaker:
    """Takes small JPEG snapshots of the frames in which objects appear or move."""

    def __init__(self, display_shape: tuple[int, int]) -> None:
        self._display_shape = display_shape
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
                image = _to_snapshot_size(batch.small(index), self._display_shape)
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
    # Each event's best snapshot, as its distance from the peak and its frame.
    best: dict[int, tuple[int, int]] = {}
    for frame, _ in read_records(files):
        number = bisect_right(first_frames, frame) - 1
        if number >= 0 and frame <= events[number].last_frame:
            candidate = abs(frame - events[number].peak_frame), frame
            best[number] = min(best.get(number, candidate), candidate)
    side = next(
        side for max_events, side in SIDE_BY_EVENT_COUNT.items() if len(events) <= max_events
    )

    def thumbnail(image: np.ndarray, event: Event) -> bytes:
        return _encode_jpeg(
            _draw_event_box(image, event, shape, _scale_shape(image.shape, side)), JPEG_QUALITY
        )

    event_by_frame = {frame: events[number] for number, (_, frame) in best.items()}
    pictures = {
        event_by_frame[frame]: thumbnail(simplejpeg.decode_jpeg(jpeg), event_by_frame[frame])
        for frame, jpeg in read_records(files)
        if frame in event_by_frame
    }
    empty = _to_snapshot_size(scene, scene.shape[:2])
    return [pictures.get(event) or thumbnail(empty, event) for event in events]


def _draw_event_box(
    image: np.ndarray, event: Event, frame_shape: tuple[int, ...], shape: tuple[int, int]
) -> np.ndarray:
    """Return a uint8 frame as RGB, resized to `shape`, with the event's bounding box drawn."""
    image = to_rgb(resize_to(image, shape)).copy()
    zoom = np.divide(shape, frame_shape[:2])[::-1]
    corner = np.floor(zoom * (event.x, event.y)) - 1
    end = np.ceil(zoom * (event.x + event.width, event.y + event.height))
    ends = np.clip([corner, end], 0, np.subtract(shape[::-1], 1)).astype(int).tolist()
    return cv2.rectangle(image, *ends, OUTLINE_RGB, 1 + shape[0] // 500)


def _encode_jpeg(image: np.ndarray, quality: int) -> bytes:
    settings = cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1
    bgr = cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2BGR)
    return cv2.imencode(".jpg", bgr, settings)[1].tobytes()
