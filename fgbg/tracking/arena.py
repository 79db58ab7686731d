"""The tracker for `--objects N`, where the same N animals stay in a closed arena.

A track begins when its animal is first seen, and never ends. A detection's weight, which is its
area times its contrast, says how many animals it holds. A reflection or a shadow weighs little.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.detections import Detections
from fgbg.core.errors import option
from fgbg.tracking.association import assign
from fgbg.tracking.measurement import Measurement, measurements_of
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.track import Track

# The number of frames over which the weight of one animal's detection is estimated. In a file, that
# many frames are read in advance.
CENSUS_FRAMES = 3000
# The number of frames between updates of the estimated weight of one animal, after the first
# frames.
CENSUS_INTERVAL_FRAMES = 50
# Two thresholds on a detection's weight, in units of one animal. Below the first, the detection is
# ignored. Below the second, it cannot start or attract a track.
SPECK_ANIMALS = 0.1
MIN_ANIMALS = 0.2
# A detection with at least this share of one animal's weight counts as an animal, even if its
# confidence is low.
WHOLE_ANIMALS = 0.5
# A detection that weighs more than this many times all the animals together is taken for the
# experimenter's hand.
MAX_WEIGHT_RATIO = 2.0
# The log odds in favour of each track that takes a detection with enough weight for it, and the
# penalty for each animal's weight that the detection lacks.
OCCUPIED_ODDS = 8.0
CROWDING_ODDS = 4.0
# The Kalman filter's process noise in an arena. It replaces `TrackerSettings.acceleration_sizes`,
# because animals dart and stop.
ACCELERATION_SIZES = 2.0
ACCELERATION_SHARE = 4.0
# The association cost, in log odds, of a turn by a right angle from one frame to the next, for a
# slim animal.
TURNING_ODDS = 8.0
# A step of more than this many times an animal's size is a jump. A track may jump only to a
# detection of a whole animal.
JUMP_SIZES = 2.0
# A hidden animal runs at most this many times its size in a second, which limits the length of a
# jump.
MAX_HIDDEN_SPEED_SIZES = 8.0
# A count of visible animals that occurs in less than this share of the frames is ignored as chance.
RARE_SHARE = 0.02
# The arena is taken to hold more animals than --objects declares if more are visible in this share
# of the frames.
SURPLUS_SHARE = 0.3


class Census:
    """A running estimate of one animal's weight, and of the number of visible animals.

    The weight comes from the frames that show the most animals apart. The foreground is not
    divided by the declared number, since some of the animals may never be visible.
    """

    def __init__(self, max_animals: int) -> None:
        self._max_animals = max_animals
        self._frames = 0
        self._samples = deque[tuple[int, float]](maxlen=CENSUS_FRAMES)
        """The number of separate animals in each recent frame, and their total weight."""
        self.weight = math.inf
        self.animals = 0

    def add(self, detections: Detections) -> None:
        """Update the estimates with one frame's detections."""
        if not detections.sure.any():
            return
        weights = np.sort(detections.area * detections.contrast)[-self._max_animals :]
        typical = weights[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
        weights = weights[weights > MIN_ANIMALS * typical]
        self._samples.append((len(weights), float(weights.sum())))
        self._frames += 1
        if self._frames < CENSUS_INTERVAL_FRAMES or self._frames % CENSUS_INTERVAL_FRAMES == 0:
            counts, totals = np.transpose(self._samples)
            apart = counts >= np.quantile(counts, 1 - RARE_SHARE, method="lower")
            self.weight = median((totals / counts)[apart].tolist())
            total = float(np.quantile(totals, 1 - RARE_SHARE))
            self.animals = min(round(total / self.weight), self._max_animals)


class ArenaTracker:
    """Follows up to `count` animals in one arena."""

    def __init__(
        self, count: int, settings: TrackerSettings, preview: Iterable[Detections], first_id: int
    ) -> None:
        """With a `preview` of the first frames, a hand or a huddle is not taken for one animal."""
        self._count = count
        self._settings = replace(
            settings, acceleration_sizes=ACCELERATION_SIZES, acceleration_share=ACCELERATION_SHARE
        )
        self._tracks: list[Track] = []
        self._covariances: dict[Track, np.ndarray] = {}
        """The covariance of each animal's pixels when it was last seen alone."""
        self._max_tracks = 0
        self.first_id = first_id
        """The id of the first animal's track."""
        self._census = Census(count)
        for detections in preview:
            self._census.add(detections)
        self._frame_counts = Counter[int]()
        """The number of frames that showed each number of separate animals."""

    def update(self, detections: Detections, rows: np.ndarray, time: float) -> list[Track]:
        """Return the tracks that are seen in a frame. `rows` are the arena's detections."""
        detections = detections[rows]
        visible = {track for track in self._tracks if not track.unseen_seconds}
        for track in self._tracks:
            if track not in visible:
                track.filter.vx = track.filter.vy = 0
            track.predict(time)
        self._census.add(detections)
        animals = detections.area * detections.contrast / self._census.weight
        animals[animals > MAX_WEIGHT_RATIO * self._count] = 0
        self._frame_counts[int(np.count_nonzero(animals > WHOLE_ANIMALS))] += 1
        wholes = [whole._replace(row=int(rows[whole.row])) for whole in measurements_of(detections)]
        groups = self._associate_tracks(detections, animals)
        for j, tracks in groups.items():
            # Put visible animals' tracks first, so that a hidden animal's track shares a detection
            # only if the detection is heavy enough for both.
            tracks.sort(key=lambda track: track not in visible)
            del tracks[max(1, len(visible.intersection(tracks)), round(animals[j])) :]
            self._update_tracks(tracks, wholes[j], detections.covariance[j])
        for j, count in self._place_new_animals(detections, animals, set(groups)).items():
            self._start_tracks(count, wholes[j], detections.covariance[j], time)
        return [track for track in self._tracks if track.last_time == time]

    def finish(self) -> list[Track]:
        """End all the tracks and return them. Later tracks take the same ids."""
        ended, self._tracks, self._covariances = self._tracks, [], {}
        return ended

    def warnings(self) -> list[str]:
        """Return a warning if the footage does not show the declared number of animals."""
        frames, count = self._frame_counts, self._count
        more = Counter({number: times for number, times in frames.items() if number > count})
        declared = option("--objects", count)
        if self._max_tracks < count:
            return [
                f"{declared} is more than the {self._max_tracks} that could be seen, and the rest "
                f"have no track. If an animal never moves, add {option('--plate')} with a picture "
                "of the empty arena."
            ]
        if more.total() > SURPLUS_SHARE * frames.total():
            return [
                f"{declared} is too few: {more.total() / frames.total():.0%} of the frames show "
                f"more, most often {more.most_common(1)[0][0]}. Some animals have no track."
            ]
        if frames[count] + more.total() < RARE_SHARE * frames.total():
            return [
                f"{declared} may be too many: most frames show {frames.most_common(1)[0][0]}, and "
                f"hardly any shows {count} apart. Some tracks may share an animal."
            ]
        return []

    def _associate_tracks(
        self, detections: Detections, animals: np.ndarray
    ) -> dict[int, list[Track]]:
        """Return the tracks that each detection holds, by the detection's index.

        A detection has a slot for each animal that it might hold.
        """
        slots = [
            (j, OCCUPIED_ODDS + odds)
            for j, held in enumerate(animals.tolist())
            if held > SPECK_ANIMALS
            for odds in (
                OCCUPIED_ODDS * min(held, 1),
                *(CROWDING_ODDS * min(held - k, 0) for k in range(2, math.ceil(held) + 3)),
            )
        ]
        groups = defaultdict[int, list[Track]](list)
        if slots and self._tracks:
            owners, odds = zip(*slots, strict=True)
            for i, slot in assign(
                self._association_costs(detections, animals)[:, owners] - odds
            ).items():
                groups[owners[slot]].append(self._tracks[i])
        return groups

    def _association_costs(self, detections: Detections, animals: np.ndarray) -> np.ndarray:
        """Return the cost of each track taking each detection.

        The cost of distance is heavy-tailed, so that a track which has lost its animal can jump.
        """
        tracks, covariances = self._tracks, detections.covariance
        offsets = detections.centroid - _predicted_centroids(tracks)[:, None]
        distances = np.linalg.norm(offsets, axis=2)
        deviations = np.einsum("tdi,dij,tdj->td", offsets, np.linalg.inv(covariances), offsets)
        # Find the distance to the detection's edge. A filled ellipse ends two standard deviations
        # from its centre.
        to_edge = distances * (1 - 2 / np.sqrt(deviations).clip(2))
        alone = 1 / animals.clip(1) ** 2
        errors = alone * distances**2 + (1 - alone) * to_edge**2

        sizes = np.array([track.size for track in tracks])[:, None]
        min_variances = (self._settings.association_sides * sizes) ** 2
        variances = np.array([track.filter.position_variance for track in tracks])[:, None]
        variances = min_variances + np.minimum(variances, (JUMP_SIZES * sizes) ** 2)
        costs = 1.5 * np.log1p(errors / variances) + np.log(variances / min_variances)
        own = np.array([self._covariances[track] for track in tracks])
        turns = np.abs(_axis_orientations(own)[:, None] - _axis_orientations(covariances)) ** 2 / 4
        # Turning costs nothing for an animal that has been hidden for a while, since it may face
        # any way.
        unseen = np.array([track.unseen_seconds for track in tracks])[:, None]
        costs += alone * TURNING_ODDS * turns * (unseen < self._settings.merging_seconds)
        # A track may jump only to an animal that no track is near, and not to a fragment of another
        # track's animal.
        is_near = to_edge < JUMP_SIZES * sizes
        is_stray = _is_animal(detections, animals) & ~is_near.any(axis=0)
        is_in_reach = to_edge < (JUMP_SIZES + MAX_HIDDEN_SPEED_SIZES * unseen) * sizes
        return np.where(is_near | (is_stray & is_in_reach), costs, np.inf)

    def _update_tracks(self, tracks: list[Track], whole: Measurement, spread: np.ndarray) -> None:
        """Update the tracks that share a detection, whose pixels have the covariance `spread`."""
        if len(tracks) == 1:
            tracks[0].width, tracks[0].height = whole.box.width, whole.box.height
            tracks[0].update_at(whole.x, whole.y, whole)
            self._covariances[tracks[0]] = spread
            return
        predicted = _predicted_centroids(tracks)
        own = np.mean([self._covariances[track] for track in tracks], axis=0)
        for track, offset in zip(tracks, _match_moments(predicted, own, spread), strict=True):
            share = _one_animal_measurement(whole, offset, track.width, track.height, len(tracks))
            track.update_at(share.x, share.y, share)

    def _place_new_animals(
        self, detections: Detections, animals: np.ndarray, taken: set[int]
    ) -> Counter[int]:
        """Return how many of the animals that lack a track are in each spare detection."""
        candidates = np.flatnonzero(_is_animal(detections, animals)).tolist()
        placed = Counter[int]()
        for _ in range(self._census.animals - len(self._tracks)):
            room = {j: animals[j] - placed[j] for j in candidates if j not in taken}
            if spare := [j for j in room if room[j] > 1.5 * MIN_ANIMALS or not placed[j]]:
                placed[max(spare, key=lambda j: animals[j] / (placed[j] + 0.5))] += 1
        return placed

    def _start_tracks(
        self, count: int, whole: Measurement, spread: np.ndarray, time: float
    ) -> None:
        """Start tracks for `count` animals, which lie in a row along a detection's long axis."""
        parts, own = [whole], spread
        if count > 1:
            (across, along), axes = np.linalg.eigh(spread)
            steps = np.arange(count) - (count - 1) / 2
            offsets = np.outer(steps / steps.std(), axes[:, 1]) * math.sqrt(max(along - across, 1))
            side, own = math.sqrt(whole.area / count), across * np.eye(2)
            parts = [
                _one_animal_measurement(whole, offset, side, side, count) for offset in offsets
            ]
        for part in parts:
            track = Track(self.first_id + len(self._tracks), part, time, self._settings)
            track.filter.x, track.filter.y = part.x, part.y
            track.confirmed, self._covariances[track] = True, own
            self._tracks.append(track)
        self._max_tracks = max(self._max_tracks, len(self._tracks))


class MultiArenaTracker:
    """Follows `count` animals in each arena of a view, with the same methods as a `Tracker`.

    `nearest` holds each pixel's index in `names`. Without it, the whole view is one arena.
    """

    def __init__(
        self,
        count: int,
        settings: TrackerSettings,
        preview: Iterable[Detections] = (),
        names: Sequence[str] = ("",),
        nearest: np.ndarray | None = None,
    ) -> None:
        self._names, self._nearest, self._total = names, nearest, count * len(names)
        frames = [(detections, list(self._rows_by_arena(detections))) for detections in preview]
        self._trackers = [
            ArenaTracker(count, settings, (each[rows[k]] for each, rows in frames), k * count)
            for k in range(len(names))
        ]

    def update(self, detections: Detections, time: float) -> tuple[list[Track], list[Track]]:
        """Return the tracks that are seen in this frame, and an empty list of ended tracks."""
        seen = []
        for tracker, rows in zip(self._trackers, self._rows_by_arena(detections), strict=True):
            seen += tracker.update(detections, rows, time)
        return seen, []

    def finish(self) -> list[Track]:
        """End all the tracks and return them. Later tracks take the same ids."""
        return [track for tracker in self._trackers for track in tracker.finish()]

    def renumber(self) -> None:
        """Give new ids to the tracks that start from now on."""
        for tracker in self._trackers:
            tracker.first_id += self._total

    def warnings(self) -> list[str]:
        """Return a warning for each arena that does not show the declared number of animals."""
        return [
            f"In arena {name}, {warning}" if name else warning
            for name, tracker in zip(self._names, self._trackers, strict=True)
            for warning in tracker.warnings()
        ]

    def _rows_by_arena(self, detections: Detections) -> Iterator[np.ndarray]:
        """Return the indices of the detections in each arena."""
        x, y = detections.centroid.astype(int).T
        arenas = np.zeros(len(x)) if self._nearest is None else self._nearest[y, x]
        return (np.flatnonzero(arenas == index) for index in range(len(self._names)))


def _is_animal(detections: Detections, animals: np.ndarray) -> np.ndarray:
    """Return which detections may start a track, or attract one from far away."""
    return animals > np.where(detections.sure, MIN_ANIMALS, WHOLE_ANIMALS)


def _predicted_centroids(tracks: list[Track]) -> np.ndarray:
    return np.array([(track.filter.x, track.filter.y) for track in tracks])


def _axis_orientations(covariances: np.ndarray) -> np.ndarray:
    """Return complex numbers at twice the angle of each long axis, near modulus 1 if it is slim."""
    xx, xy, _, yy = covariances.reshape(-1, 4).T
    return (xx - yy + 2j * xy) / (xx + yy)


def _match_moments(points: np.ndarray, own: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return the offsets of touching animals from the centroid of their detection.

    The predicted `points` are moved as little as possible, so that animals with the covariance
    `own` would together have the covariance `spread`. This is optimal transport between Gaussians.
    """
    offsets = points - points.mean(axis=0)
    for _ in range(3):
        root = _matrix_square_root(own + offsets.T @ offsets / len(offsets))
        inverse = np.linalg.inv(root)
        offsets = offsets @ inverse @ _matrix_square_root(root @ spread @ root) @ inverse
    return offsets


def _matrix_square_root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _one_animal_measurement(
    whole: Measurement, offset: np.ndarray, width: float, height: float, count: int
) -> Measurement:
    """Return the measurement of one of `count` animals in a detection."""
    x, y = whole.x + float(offset[0]), whole.y + float(offset[1])
    box = Box.around(x + 0.5, y + 0.5, width, height)
    return whole._replace(box=box, x=x, y=y, area=max(whole.area / count, 1), merged=True)
