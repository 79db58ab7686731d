"""Tracking by detection: predict, associate, update, and start and end tracks.

As in ByteTrack (Zhang et al., 2022), sure detections are assigned first, and unsure ones alone
never make a track. They may begin a tentative track, so that an object's faint entrance is kept
once a sure detection follows. The score that confirms a track is from Blackman and Popoli, "Design
and Analysis of Modern Tracking Systems".
"""

import math

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.detections import Detections
from fgbg.tracking.association import assign, cost_matrix
from fgbg.tracking.measurement import Measurement, measurements_of
from fgbg.tracking.merges import join_group, split_measurement
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.track import Track

# The number of size classes, each twice the size of the last, in which false detections are
# counted. Many false specks are no reason to doubt a lorry.
OCTAVES = 12
# The weights with which false detections in a detection's own and neighbouring size classes count
# against it.
OCTAVE_WEIGHTS = (0.3, 1, 1, 1, 0.3)
# The minimum weight of the newest frame in the running mean of false detections. The mean then
# spans at most ten frames, and adapts soon after rain begins.
MIN_CLUTTER_GAIN = 0.1


class Tracker:
    """A multi-object tracker whose memory and work depend only on the objects in view."""

    def __init__(self, view: Box, settings: TrackerSettings) -> None:
        """`view` is the part of the frame that is watched. An object beyond it has left."""
        self._view, self._settings = view, settings
        self._tracks: list[Track] = []
        self._next_id = 0
        self._time = -math.inf
        self._clutter = np.zeros(OCTAVES)
        """The running mean of false detections per frame, for each octave of size."""

    def update(self, detections: Detections, time: float) -> tuple[list[Track], list[Track]]:
        """Take one frame, and return the tracks that are seen in it and those that have ended.

        Times must rise, in steps of any length. A track may be clutter until it is `confirmed`.
        """
        step, self._time = time - self._time, time
        for track in self._tracks:
            track.predict(time)
        confirmed = [track for track in self._tracks if track.confirmed]
        tentative = [track for track in self._tracks if not track.confirmed]
        spare = measurements_of(detections) if len(detections) else []
        if confirmed and spare:
            spare = self._update_confirmed(confirmed, spare, tentative)
        if tentative and spare:
            spare = self._update_tentative(tentative, spare, step)
        for measurement in spare:
            self._tracks.append(Track(self._next_id, measurement, time, self._settings))
            self._next_id += 1
        ended = self._remove_ended_tracks(step)
        return [track for track in self._tracks if track.last_time == time], ended

    def finish(self) -> list[Track]:
        """End all the tracks and return them."""
        ended, self._tracks = self._tracks, []
        return ended

    def _association_costs(
        self, tracks: list[Track], measurements: list[Measurement], are_unexplained: bool = False
    ) -> np.ndarray:
        """Return the cost matrix. Measurements that no confirmed track explains may be clutter."""
        octaves = _size_octaves([measurement.box for measurement in measurements])
        clutter = _add_neighbouring_octaves(self._clutter) + self._settings.min_clutter_per_frame
        if are_unexplained:
            others = _add_neighbouring_octaves(np.bincount(octaves, minlength=OCTAVES)) - 1
            clutter = np.maximum(clutter, others)
        return cost_matrix(tracks, measurements, clutter[octaves], self._view, self._settings)

    def _update_confirmed(
        self, tracks: list[Track], measurements: list[Measurement], rivals: list[Track]
    ) -> list[Measurement]:
        """Update the confirmed tracks, and return the measurements that none of them took.

        `rivals` are the tentative tracks.
        """
        settings = self._settings
        costs = self._association_costs(tracks, measurements)
        if rivals:
            rival_costs = self._association_costs(rivals, measurements).min(axis=0)
            costs[costs > rival_costs + settings.rival_odds] = np.inf
        costs += settings.association_odds
        sure = np.array([measurement.sure for measurement in measurements])
        pairs = assign(np.where(sure, costs, np.inf))
        costs[list(pairs)] = np.inf
        pairs |= assign(np.where(sure, np.inf, costs))

        groups = [(measurements[j], [tracks[i]]) for i, j in pairs.items()]
        for i, track in enumerate(tracks):
            if i not in pairs and track.unseen_seconds < settings.merging_seconds:
                join_group(track, groups, settings)
        for whole, group in groups:
            for track, share in zip(group, split_measurement(whole, group), strict=True):
                track.update(share, resize_freely=self._is_at_edge(share))
        return _unassigned_measurements(measurements, pairs)

    def _is_at_edge(self, measurement: Measurement) -> bool:
        """Return whether an object is cut off by the view's edge, so that its size changes fast."""
        box = measurement.box.padded(1)
        return box.intersection(self._view) < box.area and not measurement.merged

    def _update_tentative(
        self, tracks: list[Track], measurements: list[Measurement], step: float
    ) -> list[Measurement]:
        """Update the tentative tracks, and return the measurements that none of them took."""
        settings = self._settings
        costs = self._association_costs(tracks, measurements, are_unexplained=True)
        # Any track and detection within the gate may be paired, and a track with a higher score has
        # priority.
        pairs = assign(costs - [[settings.gate_variances + track.score] for track in tracks])
        for i, j in pairs.items():
            track = tracks[i]
            track.update(measurements[j])
            odds = self._confidence_odds(measurements[j], step)
            track.score = max(track.score + odds - float(costs[i, j]), 0)
            track.confirmed = (
                track.score >= settings.confirmation_odds
                and track.hits >= settings.min_detections
                and track.was_sure
                and track.mean_confidence >= settings.min_mean_confidence
            )
        return _unassigned_measurements(measurements, pairs)

    def _confidence_odds(self, measurement: Measurement, step: float) -> float:
        """Return the log odds against clutter that a detection's confidence adds to a score.

        `step` is the number of seconds since the previous frame.
        """
        settings, confidence = self._settings, measurement.confidence
        if step < settings.independent_seconds or not measurement.sure:
            return 0
        return min(math.log(confidence / max(1 - confidence, 1e-6)), settings.max_confidence_odds)

    def _remove_ended_tracks(self, step: float) -> list[Track]:
        """Remove and return the ended tracks, and count the unconfirmed ones as clutter."""
        tracks, self._tracks, ended = self._tracks, [], list[Track]()
        for track in tracks:
            (ended if self._has_ended(track, step) else self._tracks).append(track)
        gain = max(MIN_CLUTTER_GAIN, 1 - math.exp(-step / self._settings.clutter_seconds))
        false_starts = _size_octaves([track.box for track in ended if not track.confirmed])
        self._clutter += gain * (np.bincount(false_starts, minlength=OCTAVES) - self._clutter)
        return ended

    def _has_ended(self, track: Track, step: float) -> bool:
        """Return whether a track has left the view, or has been unseen for too long."""
        settings = self._settings
        if not track.unseen_seconds:
            return False
        if not track.confirmed:
            # In heavy clutter, end an unseen tentative track sooner, or it would take unrelated
            # detections.
            clutter = _add_neighbouring_octaves(self._clutter)[_size_octaves([track.box])[0]]
            calm = clutter < settings.max_blink_clutter_per_frame
            frames = settings.max_blink_frames if calm else min(track.hits - 1, 1)
            if step > settings.merging_seconds and track.hits < settings.min_detections:
                # In a time-lapse, end the track at once, since a later detection is more likely
                # another object.
                frames = 0
            return track.unseen_seconds > (frames + 0.5) * step
        if track.box.intersection(self._view) < settings.inside_share * track.box.area:
            return True
        return track.unseen_seconds > max(settings.lost_seconds, settings.lost_frames * step)


def _size_octaves(boxes: list[Box]) -> np.ndarray:
    """Return the base-2 logarithm of each box's size, as an index of the clutter counts."""
    return np.array([min(int(math.log2(max(box.area, 1)) / 2), OCTAVES - 1) for box in boxes], int)


def _add_neighbouring_octaves(counts: np.ndarray) -> np.ndarray:
    """Add to each octave's count those of similar sizes."""
    return np.convolve(counts, OCTAVE_WEIGHTS, "same")


def _unassigned_measurements(
    measurements: list[Measurement], pairs: dict[int, int]
) -> list[Measurement]:
    """Return the measurements that are in none of the pairs."""
    taken = set(pairs.values())
    return [measurement for j, measurement in enumerate(measurements) if j not in taken]
