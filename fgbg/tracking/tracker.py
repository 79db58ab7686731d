"""Tracking by detection: predict, associate, update, and start and end tracks.

The track score is from Blackman and Popoli, "Design and Analysis of Modern Tracking Systems".
"""

import math
from collections import deque
from itertools import chain, count

from fgbg.core.boxes import Box
from fgbg.segmentation.appearance import colour_histogram
from fgbg.segmentation.detections import Detection
from fgbg.tracking.association import assign, colour_misfit, cost_matrix
from fgbg.tracking.occlusion import Group, merge_detections, resolve_occlusions
from fgbg.tracking.pairs import separated_boxes, upright_figures
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.splitting import split
from fgbg.tracking.track import Track


class Tracker:
    """A multi-object tracker whose memory and work depend only on the objects in view."""

    def __init__(self, shape: tuple[int, ...], view: Box | None = None) -> None:
        """`view` is the part of the frame that is watched, if not all of it is."""
        self._frame, self._ids, self._time = Box(0, 0, shape[1], shape[0]), count(), -math.inf
        self._view = view or self._frame
        self._tracks: list[Track] = []
        self._resting: deque[Track] = deque(maxlen=TRACKER.resting_tracks)
        self._clutter = 0.0
        """The running mean of false detections per frame."""

    def update(self, detections: list[Detection], time: float) -> tuple[list[Track], list[Track]]:
        """Take one frame, and return the tracks that are seen in it and those that have ended.

        Times must rise, in steps of any length. A track may be clutter until it is `confirmed`.
        """
        step, self._time = time - self._time, time
        for track in self._tracks:
            track.predict(time)
        confirmed = [track for track in self._tracks if track.confirmed]
        tentative = [track for track in self._tracks if not track.confirmed]
        if confirmed and detections:
            costs = cost_matrix(confirmed, detections, self._density()) + TRACKER.association_odds
            groups, detections = resolve_occlusions(confirmed, detections, assign(costs))
            for group in groups:
                self._update_group(group)
        if tentative and detections:
            detections = self._update_tentative(tentative, detections)
        self._tracks += (Track(next(self._ids), one, time) for one in detections)
        ended = self._remove_ended(step)
        return [track for track in self._tracks if track.seen == time and not track.hidden], ended

    def finish(self) -> list[Track]:
        """End all the tracks and return them. No later track is re-identified as one of them."""
        ended, self._tracks = self._tracks, []
        self._resting.clear()
        return ended

    def _density(self, unexplained: int = 0) -> float:
        return max(self._clutter + TRACKER.min_clutter_per_frame, unexplained) / self._frame.area

    def _update_group(self, group: Group) -> None:
        whole, time = merge_detections(group.pieces), self._time
        largest, *others = sorted(group.tracks, key=lambda track: -track.area)
        # An object behind a much larger one gets no share, so that it is not dragged along.
        others = [track for track in others if track.area > TRACKER.hidden_share * largest.area]
        if not others and not _has_met_something(largest, whole):
            self._update_alone(largest, whole, group.pieces)
            return
        tracks = [largest, *others]
        for track, share in zip(tracks, split(whole, tracks), strict=True):
            if share:
                hidden = share.visible < TRACKER.hidden_share and track is not largest
                hidden &= whole.area < largest.area + TRACKER.room_share * track.area
                track.hidden = track.hidden + time - track.seen if hidden else 0.0
                track.update_occluded(share, time)
                track.whole = whole

    def _update_alone(self, track: Track, detection: Detection, pieces: list[Detection]) -> None:
        """Update a track, and split it if it has looked like several objects for long enough."""
        step = min(self._time - track.seen, TRACKER.pair_seconds / 2)
        halves: list[Box] = []
        if detection.identity is None:
            halves = separated_boxes(pieces) or upright_figures(detection)
        track.update(detection, self._time, self._is_entering(track, detection))
        track.double = max(0, track.double + (step if halves else -step))
        if track.double > TRACKER.pair_seconds and halves:
            self._tracks += map(track.part, chain([track.id], self._ids), halves)
            track.absorbed = True

    def _is_entering(self, track: Track, detection: Detection) -> bool:
        """Return whether a young track's object is still coming in over the edge of the view."""
        young, box = self._time - track.born < TRACKER.entering_seconds, detection.box.padded(1)
        return young and detection.area > track.area and box.intersection(self._view) < box.area

    def _update_tentative(
        self, tracks: list[Track], detections: list[Detection]
    ) -> list[Detection]:
        """Update the tentative tracks, and return the detections that none of them took."""
        costs = cost_matrix(tracks, detections, self._density(len(detections) - 1))
        # Any pair within the gate may be assigned, and a track with a higher score has priority.
        assigned = assign(costs - [[TRACKER.gate_variances + track.score] for track in tracks])
        for i, j in assigned.items():
            track = tracks[i]
            track.update(detections[j], self._time)
            track.score = max(track.score - float(costs[i, j]), 0)
            if track.score >= TRACKER.confirmed_odds and track.hits >= TRACKER.confirmed_detections:
                track.confirmed = True
                self._reidentify(track)
        taken = set(assigned.values())
        return [one for j, one in enumerate(detections) if j not in taken]

    def _reidentify(self, track: Track) -> None:
        """Give a new track the id of the lost track that it most likely continues, if any."""

        def misfit(lost: Track) -> float:
            since = 0 if lost in self._resting else track.born - lost.seen
            far = math.dist(track.first.box.centre, lost.detection.box.centre)
            way = max(lost.speed, track.speed) * since
            deviation = TRACKER.return_sizes * lost.size + TRACKER.return_way_share * way
            areas = math.log(track.area / lost.area) / TRACKER.area_log
            return (
                (far / deviation) ** 2
                + areas**2
                + float(colour_misfit(lost.histogram, track.histogram))
            )

        unseen = [t for t in self._tracks if t.confirmed and t.seen < track.born and not t.absorbed]
        lost = min([*unseen, *self._resting], key=misfit, default=None)
        if lost and misfit(lost) < TRACKER.gate_variances:
            track.id, lost.absorbed = lost.id, True
            if lost in self._resting:
                self._resting.remove(lost)

    def _remove_ended(self, step: float) -> list[Track]:
        tracks, self._tracks, ended = self._tracks, [], list[Track]()
        for track in tracks:
            (ended if self._has_ended(track, step) else self._tracks).append(track)
        gain = max(0.1, 1 - math.exp(-step / TRACKER.clutter_seconds))
        self._clutter += gain * (sum(not track.confirmed for track in ended) - self._clutter)
        return ended

    def _has_ended(self, track: Track, step: float) -> bool:
        patience = max(TRACKER.lost_seconds, TRACKER.lost_frames * step)
        if track.absorbed or track.hidden > patience:
            return True
        if not track.unseen:
            return False
        if not track.confirmed:
            # In heavy clutter, a tentative track that waited would continue with unrelated
            # detections.
            calm = (
                self._clutter < TRACKER.blinking_clutter_per_frame and step < TRACKER.blink_seconds
            )
            return track.unseen > (0.5 + (TRACKER.blink_frames if calm else track.hits > 1)) * step
        if track.box.intersection(self._view) < TRACKER.inside_share * track.box.area:
            return True
        if track.unseen <= patience:
            return False
        # An object that arrived, stopped and vanished may be in the background, and may move again.
        way = math.dist(track.first.box.centre, track.detection.box.centre)
        if track.speed * TRACKER.lost_seconds < track.size < way:
            self._resting.append(track)
        return True


def _has_met_something(track: Track, whole: Detection) -> bool:
    """Return whether a detection is far larger than its track, and has other colours."""
    if whole.area < TRACKER.piece_ratio * track.area or whole.identity is not None:
        return False
    if track.seen - track.born < TRACKER.colour_seconds:
        return False
    return bool(colour_misfit(track.histogram, colour_histogram(whole)) >= TRACKER.met_variances)
