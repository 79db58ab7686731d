"""Replace the tracks of crowds by a track for each person, from the pretrained detector's boxes.

The detector sees a few key frames a second. The ordinary tracker links its boxes, and the frames
between are interpolated.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from fgbg.classify.detector import Prediction
from fgbg.classify.labels import CONFIDENT_SCORE, CROWD_CLASS, Crop, Match, vote_label
from fgbg.core.boxes import Box
from fgbg.core.detections import RECORD, Detections
from fgbg.tracking.observation import Observation, to_rows
from fgbg.tracking.refinement import Timeline, fill_gaps
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import TrackTable, corners_of
from fgbg.tracking.tracker import Tracker

# A track is poorly matched if no prediction's score times its IoU with the track reaches this
# value. A person who touches a poorly matched track counts as a crowd.
GOOD_MATCH_WEIGHT = 0.6
# The seconds between key frames, which are the frames of a crowd that the detector runs on.
KEY_FRAME_SECONDS = 0.25
# The detector keeps running on key frames for this many seconds after a crowd was last seen.
CROWD_LINGER_SECONDS = 3
# The area in pixels to which a key frame is resized for the detector.
KEY_FRAME_PIXELS = 250_000
# A key frame is cropped to its tracks if resizing the whole frame would make the tallest track
# shorter than this many pixels.
MIN_PERSON_PIXELS = 64
# The detector's score that a prediction needs to start a tracklet. `CONFIDENT_SCORE` is enough to
# extend a tracklet.
MIN_START_SCORE = 0.97
# A prediction that scores below `MIN_START_SCORE` is a duplicate if its IoU with a prediction that
# scores above it exceeds this value.
DUPLICATE_IOU = 0.5
# A detected person counts only if the boxes of tracks cover this share of the person's box.
MIN_FILLED_SHARE = 0.3
# A row of a track is replaced by the detected people if their boxes cover this share of the row's
# box.
MIN_COVERED_SHARE = 0.4
# After detected people have replaced some of a track's rows, each remaining part of the track is
# kept only if it lasts this many seconds.
MIN_LEFTOVER_SECONDS = 0.3
# The share of a person's box that is taken as the person's area.
PERSON_FILL_SHARE = 0.55
# The usual ratio of width to height of a person's box.
PERSON_ASPECT = 0.4
# The minimum ratio of width to height of a person's box. A narrower box is a sliver at the edge of
# the view, whose centre would give a wrong speed.
MIN_ASPECT = 0.15
# The tracker's settings for people from the object detector, whose boxes are precise, hold one
# whole person each, and are seldom false.
PERSON_TRACKER = TrackerSettings(
    measurement_sizes=0.08,
    association_sides=0.12,
    acceleration_sizes=0.4,
    first_step_sizes=0.6,
    width_log=0.14,
    height_log=0.14,
    gate_variances=12,
    confirmation_odds=0,
    min_detections=2,
    lost_seconds=1.0,
    min_iou_gain=math.inf,
)


class KeyFrame(NamedTuple):
    """A frame of a crowd, with the detector's predictions and the boxes of the frame's tracks."""

    frame: int
    time: float
    predictions: list[Prediction]
    track_boxes: list[Box]


class KeyFrameSelector:
    """Selects the frames in which the detector must look for the members of a crowd.

    People whose tracks match the detector's boxes well need no key frames, because the tracker
    follows them through a crossing by itself.
    """

    def __init__(self, matches_by_track: dict[int, list[Match]]) -> None:
        self._people: set[int] = set()
        self._crowds: set[int] = set()
        self._poorly_matched: set[int] = set()
        for track, matches in matches_by_track.items():
            if vote_label(matches).class_name == CROWD_CLASS:
                self._people.add(track)
            if any(match.is_crowd for match in matches):
                self._crowds.add(track)
            if max(match.weight for match in matches) < GOOD_MATCH_WEIGHT:
                self._poorly_matched.add(track)
        self._next_key_time = -math.inf
        self._crowd_end_time = -math.inf

    def is_key_frame(self, track_boxes: dict[int, Box], time: float) -> bool:
        """Return whether a frame is a key frame. Call this for the frames in time order."""
        if time < self._next_key_time:
            return False
        if self._has_crowd(track_boxes):
            self._crowd_end_time = time + CROWD_LINGER_SECONDS
        if time > self._crowd_end_time:
            return False
        # The interval between key frames is shortened by a tenth, because the nearest frame may
        # come slightly early.
        self._next_key_time = time + 0.9 * KEY_FRAME_SECONDS
        return True

    def _has_crowd(self, track_boxes: dict[int, Box]) -> bool:
        """Return whether a track is a crowd, or a person touches a poorly matched track."""
        if self._crowds & track_boxes.keys():
            return True
        poorly_matched = self._poorly_matched & track_boxes.keys()
        return any(
            track_boxes[person].intersection(track_boxes[other])
            for person in self._people & track_boxes.keys()
            for other in poorly_matched - {person}
        )


def key_frame_crop(boxes: list[Box], shape: tuple[int, ...]) -> Crop:
    """Return the whole frame, or the region around the boxes if they would be too small in it."""
    region = Box(0, 0, shape[1], shape[0])
    tallest = max(box.height for box in boxes)
    if tallest * math.sqrt(KEY_FRAME_PIXELS / region.area) < MIN_PERSON_PIXELS:
        corners = np.rint(reduce(Box.union, boxes).padded(tallest)).clip(0, region[2:] * 2)
        region = Box(*corners.astype(int).tolist())
    return Crop(region, math.sqrt(KEY_FRAME_PIXELS / region.area))


def replace_crowds(
    table: TrackTable, key_frames: list[KeyFrame], timeline: Timeline, view: Box
) -> TrackTable:
    """Return a table of the people in the key frames, and of the tracklets that they leave over."""
    people = list(track_people(key_frames, timeline, view))
    boxes_by_frame = defaultdict[int, list[Box]](list)
    for rows in people:
        for frame, corners in zip(rows["frame"].tolist(), corners_of(rows).tolist(), strict=True):
            boxes_by_frame[frame].append(Box(*corners))

    def all_tracklets() -> Iterator[np.ndarray]:
        for rows in table.values():
            boxes = zip(rows["frame"].tolist(), map(Box._make, corners_of(rows)), strict=True)
            shares = [_covered_share(box, boxes_by_frame.get(frame, [])) for frame, box in boxes]
            is_uncovered = np.less(shares, MIN_COVERED_SHARE)
            bounds = np.flatnonzero(np.diff(is_uncovered, prepend=False, append=False))
            for start, stop in bounds.reshape(-1, 2):
                is_long = np.ptp(rows["time"][start:stop]) > MIN_LEFTOVER_SECONDS
                if is_long or is_uncovered.all():
                    yield rows[start:stop]
        yield from people

    return table.with_tracks(all_tracklets())


def track_people(key_frames: list[KeyFrame], timeline: Timeline, view: Box) -> Iterator[np.ndarray]:
    """Yield the rows of each person who is in two or more key frames."""
    tracker, run = Tracker(view, PERSON_TRACKER), 0
    paths = defaultdict[int, list[Observation]](list)
    for key_frame in key_frames:
        if run != (run := timeline.run_of(key_frame.frame)):
            tracker.finish()
        people = _people_in(key_frame)
        for track in tracker.update(_people_as_detections(people), key_frame.time)[0]:
            if track.was_sure:
                box = people[track.latest.row].box
                (x, y), area = box.centre, max(PERSON_FILL_SHARE * box.area, 1)
                seen = Observation(key_frame.frame, key_frame.time, box, area, (x - 0.5, y - 0.5))
                paths[track.id].append(seen)
    for path in paths.values():
        if len(path) > 1:
            path = _extrapolate_path(path[1], path[0], timeline) + path
            path += _extrapolate_path(path[-2], path[-1], timeline)
            rows = fill_gaps(to_rows(path), timeline, 2 * PERSON_TRACKER.lost_seconds)
            rows["observed"] = rows["moving"] = True
            yield rows


def _extrapolate_path(
    inner: Observation, end: Observation, timeline: Timeline
) -> list[Observation]:
    """Extrapolate a path by half a key frame's interval beyond its end, if there are frames."""
    margin = math.copysign(KEY_FRAME_SECONDS / 2, end.time - inner.time)
    index = min(int(np.searchsorted(timeline.times, end.time + margin)), len(timeline.times) - 1)
    frame, time = int(timeline.frames[index]), float(timeline.times[index])
    if frame == end.frame or timeline.run_of(frame) != timeline.run_of(end.frame):
        return []
    share = (time - end.time) / (end.time - inner.time)
    x, y = (end.centroid + share * np.subtract(end.centroid, inner.centroid)).tolist()
    box = Box.around(x + 0.5, y + 0.5, end.box.width, end.box.height)
    return [Observation(frame, time, box, end.area, (x, y))]


def _people_in(key_frame: KeyFrame) -> list[Prediction]:
    """Return the detected people who are in the foreground, without duplicates."""
    people: list[Prediction] = []
    for prediction in sorted(key_frame.predictions, key=lambda prediction: -prediction.score):
        name, score, box = prediction
        if name != CROWD_CLASS or score < CONFIDENT_SCORE or box.width < MIN_ASPECT * box.height:
            continue
        is_duplicate = score < MIN_START_SCORE and any(
            box.iou(person.box) > DUPLICATE_IOU for person in people
        )
        if not is_duplicate and _covered_share(box, key_frame.track_boxes) > MIN_FILLED_SHARE:
            people.append(prediction)
    return people


def _people_as_detections(people: list[Prediction]) -> Detections:
    """Return people as the tracker's input. Widths swing with each stride, so all get one shape."""
    records = np.zeros(len(people), RECORD)
    for record, (_, score, box) in zip(records, people, strict=True):
        record["xyxy"] = Box.around(*box.centre, PERSON_ASPECT * box.height, box.height)
        record["confidence"], record["area"], record["colours"] = score >= MIN_START_SCORE, 1, 1
    return Detections.from_records(records)


def _covered_share(box: Box, others: list[Box]) -> float:
    """Return the summed overlap of other boxes with a box, as a share of its area."""
    return sum(box.intersection(other) for other in others) / box.area
