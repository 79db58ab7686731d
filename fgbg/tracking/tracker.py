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
from fgbg.tracking.merges import join_group, shares
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.track import Track


class Tracker:
    """A multi-object tracker whose memory and work depend only on the objects in view."""

    def __init__(self, view: Box, settings: TrackerSettings) -> None:
        """`view` is the part of the frame that is watched. An object beyond it has left."""
        self._view, self._settings = view, settings
        self._tracks: list[Track] = []
        self._next_id = 0
        self._time = -math.inf
        self._clutter = 0.0
        """The running mean of false detections per frame."""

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
            spare = self._update_confirmed(confirmed, spare)
        if tentative and spare:
            spare = self._update_tentative(tentative, spare)
        for measurement in spare:
            self._tracks.append(Track(self._next_id, measurement, time, self._settings))
            self._next_id += 1
        ended = self._remove_ended(step)
        return [track for track in self._tracks if track.last_time == time], ended

    def finish(self) -> list[Track]:
        """End all the tracks and return them."""
        ended, self._tracks = self._tracks, []
        return ended

    def _costs(
        self, tracks: list[Track], measurements: list[Measurement], min_clutter: float = 0
    ) -> np.ndarray:
        clutter = max(self._clutter + self._settings.min_clutter_per_frame, min_clutter)
        return cost_matrix(tracks, measurements, clutter, self._view, self._settings)

    def _update_confirmed(
        self, tracks: list[Track], measurements: list[Measurement]
    ) -> list[Measurement]:
        """Update the confirmed tracks, and return the measurements that none of them took."""
        settings = self._settings
        costs = self._costs(tracks, measurements) + settings.association_odds
        sure = np.array([measurement.sure for measurement in measurements])
        pairs = assign(np.where(sure, costs, np.inf))
        costs[list(pairs)] = np.inf
        pairs |= assign(np.where(sure, np.inf, costs))

        groups = [(measurements[j], [tracks[i]]) for i, j in pairs.items()]
        for i, track in enumerate(tracks):
            if i not in pairs and track.unseen_seconds < settings.merging_seconds:
                join_group(track, groups, settings)
        for whole, group in groups:
            for track, share in zip(group, shares(whole, group, settings), strict=True):
                track.update(share, resize_freely=self._is_at_edge(share))
        return _without(measurements, pairs)

    def _is_at_edge(self, measurement: Measurement) -> bool:
        """Return whether an object is cut off by the view's edge, so that its size changes fast."""
        box = measurement.box.padded(1)
        return box.intersection(self._view) < box.area and not measurement.merged

    def _update_tentative(
        self, tracks: list[Track], measurements: list[Measurement]
    ) -> list[Measurement]:
        """Update the tentative tracks, and return the measurements that none of them took."""
        settings = self._settings
        costs = self._costs(tracks, measurements, min_clutter=len(measurements) - 1)
        # Any pair within the gate may be assigned, and a track with a higher score has priority.
        pairs = assign(costs - [[settings.gate_variances + track.score] for track in tracks])
        for i, j in pairs.items():
            track = tracks[i]
            track.update(measurements[j])
            track.score = max(track.score - float(costs[i, j]), 0)
            track.confirmed = (
                track.score >= settings.confirmation_odds
                and track.hits >= settings.min_detections
                and track.was_sure
            )
        return _without(measurements, pairs)

    def _remove_ended(self, step: float) -> list[Track]:
        tracks, self._tracks, ended = self._tracks, [], list[Track]()
        for track in tracks:
            (ended if self._has_ended(track, step) else self._tracks).append(track)
        gain = max(0.1, 1 - math.exp(-step / self._settings.clutter_seconds))
        self._clutter += gain * (sum(not track.confirmed for track in ended) - self._clutter)
        return ended

    def _has_ended(self, track: Track, step: float) -> bool:
        settings = self._settings
        if not track.unseen_seconds:
            return False
        if not track.confirmed:
            # In heavy clutter, a tentative track that waited would take unrelated detections.
            calm = self._clutter < settings.max_blink_clutter_per_frame
            frames = settings.max_blink_frames if calm else min(track.hits - 1, 1)
            return track.unseen_seconds > min((frames + 0.5) * step, settings.merging_seconds)
        if track.box.intersection(self._view) < settings.inside_share * track.box.area:
            return True
        return track.unseen_seconds > max(settings.lost_seconds, settings.lost_frames * step)


def _without(measurements: list[Measurement], pairs: dict[int, int]) -> list[Measurement]:
    """Return the measurements that are in none of the pairs."""
    taken = set(pairs.values())
    return [measurement for j, measurement in enumerate(measurements) if j not in taken]
