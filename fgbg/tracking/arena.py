"""The tracker for `--objects N`, where the same N animals stay in a closed arena.

A track begins when its animal is first seen, and never ends. A detection's weight, which is its
area times its contrast, says how many animals it holds. A reflection or a shadow weighs little.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from statistics import median

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.detections import Detections
from fgbg.core.errors import option
from fgbg.tracking.association import assign
from fgbg.tracking.measurement import Measurement, measurements_of
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.track import Track

# One animal's weight is estimated over this many frames. A file's first ones are read in advance.
CENSUS_FRAMES = 3000
# After its first frames, the census is taken again once in this many.
CENSUS_INTERVAL_FRAMES = 50
# The weights, in animals, below which a detection is ignored, or cannot start or attract a track.
SPECK_ANIMALS = 0.1
MIN_ANIMALS = 0.2
# From this weight on, a detection counts as an animal even if it is unsure.
WHOLE_ANIMALS = 0.5
# A detection below this weight is a part of the animal that it touches.
MAX_PART_ANIMALS = 0.55
# A detection of more than this many times all the animals' weight is the keeper's hand.
MAX_WEIGHT_RATIO = 2.0
# The log odds in favour of each track that takes a detection with enough weight for it, and the
# penalty for each animal's weight that the detection lacks.
OCCUPIED_ODDS = 8.0
CROWDING_ODDS = 4.0
# The cost of a turn by a right angle from one frame to the next, for a slim animal.
TURNING_ODDS = 8.0
# A step of more than this many sizes is a jump, which a track makes only to a whole animal.
JUMP_SIZES = 2.0
# A hidden animal runs at most this many sizes a second, which limits the length of a jump.
MAX_HIDDEN_SPEED_SIZES = 8.0
# A number of animals that shows in less than this share of the frames is a fluke.
RARE_SHARE = 0.02
# The arena holds more animals than declared if more show in this share of the frames.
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
        detections = _merge_parts(detections, math.inf)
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
    """Follows up to `count` animals, with the same methods as a `Tracker`."""

    def __init__(
        self, count: int, settings: TrackerSettings, preview: Iterable[Detections] = ()
    ) -> None:
        """With a `preview` of the first frames, a hand or a huddle is not taken for one animal."""
        self._count, self._settings = count, settings
        self._tracks: list[Track] = []
        self._covariances: dict[Track, np.ndarray] = {}
        """The covariance of each animal's pixels when it was last seen alone."""
        self._max_tracks = self._first_id = 0
        self._census = Census(count)
        for detections in preview:
            self._census.add(detections)
        self._frame_counts = Counter[int]()
        """The number of frames that showed each number of separate animals."""

    def update(self, detections: Detections, time: float) -> tuple[list[Track], list[Track]]:
        """Return the tracks that are seen in this frame, and an empty list of ended tracks."""
        visible = {track for track in self._tracks if not track.unseen_seconds}
        for track in self._tracks:
            if track not in visible:
                track.filter.vx = track.filter.vy = 0
            track.predict(time)
        self._census.add(detections)
        detections = _merge_parts(detections, MAX_PART_ANIMALS * self._census.weight)
        animals = detections.area * detections.contrast / self._census.weight
        animals[animals > MAX_WEIGHT_RATIO * self._count] = 0
        self._frame_counts[int(np.count_nonzero(animals > WHOLE_ANIMALS))] += 1
        # After merging, `track` holds the row of the largest part.
        wholes = [
            whole._replace(row=row)
            for whole, row in zip(
                measurements_of(detections), detections.track.tolist(), strict=True
            )
        ]
        groups = self._associate(detections, animals)
        for j, tracks in groups.items():
            # A hidden animal's track joins another's detection only if that is heavy enough.
            tracks.sort(key=lambda track: track not in visible)
            del tracks[max(1, len(visible.intersection(tracks)), round(animals[j])) :]
            self._update_tracks(tracks, wholes[j], detections.covariance[j])
        for j, count in self._place_new_animals(detections, animals, set(groups)).items():
            self._start_tracks(count, wholes[j], detections.covariance[j], time)
        return [track for track in self._tracks if track.last_time == time], []

    def finish(self) -> list[Track]:
        """End all the tracks and return them. Later tracks take the same ids."""
        ended, self._tracks, self._covariances = self._tracks, [], {}
        return ended

    def renumber(self) -> None:
        """Give new ids to the tracks that start from now on."""
        self._first_id += self._count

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

    def _associate(self, detections: Detections, animals: np.ndarray) -> dict[int, list[Track]]:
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
            for i, slot in assign(self._costs(detections, animals)[:, owners] - odds).items():
                groups[owners[slot]].append(self._tracks[i])
        return groups

    def _costs(self, detections: Detections, animals: np.ndarray) -> np.ndarray:
        """Return the cost of each track taking each detection.

        The cost of distance is heavy-tailed, so that a track which has lost its animal can jump.
        """
        tracks, covariances = self._tracks, detections.covariance
        offsets = detections.centroid - _predicted_centroids(tracks)[:, None]
        distances = np.linalg.norm(offsets, axis=2)
        deviations = np.einsum("tdi,dij,tdj->td", offsets, np.linalg.inv(covariances), offsets)
        # A uniform ellipse ends at two standard deviations from its centre.
        to_edge = distances * (1 - 2 / np.sqrt(deviations).clip(2))
        alone = 1 / animals.clip(1) ** 2
        errors = alone * distances**2 + (1 - alone) * to_edge**2

        sizes = np.array([track.size for track in tracks])[:, None]
        min_variances = (self._settings.association_sides * sizes) ** 2
        variances = np.array([track.filter.position_variance for track in tracks])[:, None]
        variances = min_variances + np.minimum(variances, (JUMP_SIZES * sizes) ** 2)
        costs = 1.5 * np.log1p(errors / variances) + np.log(variances / min_variances)
        own = np.array([self._covariances[track] for track in tracks])
        turns = np.abs(_orientation(own)[:, None] - _orientation(covariances)) ** 2 / 4
        # An animal that has been hidden for a while may face any way.
        unseen = np.array([track.unseen_seconds for track in tracks])[:, None]
        costs += alone * TURNING_ODDS * turns * (unseen < self._settings.merging_seconds)
        # A track jumps only to an animal that no track is near, and not to a piece of another's.
        is_near = to_edge < JUMP_SIZES * sizes
        is_stray = _is_animal(detections, animals) & ~is_near.any(axis=0)
        is_in_reach = to_edge < (JUMP_SIZES + MAX_HIDDEN_SPEED_SIZES * unseen) * sizes
        return np.where(is_near | (is_stray & is_in_reach), costs, np.inf)

    def _update_tracks(self, tracks: list[Track], whole: Measurement, spread: np.ndarray) -> None:
        """Update the tracks that share a detection, whose pixels have the covariance `spread`."""
        if len(tracks) == 1:
            tracks[0].width, tracks[0].height = whole.box.width, whole.box.height
            tracks[0].update_at(whole.x, whole.y, whole, may_swerve=True)
            self._covariances[tracks[0]] = spread
            return
        predicted = _predicted_centroids(tracks)
        own = np.mean([self._covariances[track] for track in tracks], axis=0)
        for track, offset in zip(tracks, _match_moments(predicted, own, spread), strict=True):
            share = _share(whole, offset, track.width, track.height, len(tracks))
            track.update_at(share.x, share.y, share, may_swerve=True)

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
            parts = [_share(whole, offset, side, side, count) for offset in offsets]
        for part in parts:
            track = Track(self._first_id + len(self._tracks), part, time, self._settings)
            track.filter.x, track.filter.y = part.x, part.y
            track.confirmed, self._covariances[track] = True, own
            self._tracks.append(track)
        self._max_tracks = max(self._max_tracks, len(self._tracks))


def _is_animal(detections: Detections, animals: np.ndarray) -> np.ndarray:
    """Return which detections may start a track, or attract one from far away."""
    return animals > np.where(detections.sure, MIN_ANIMALS, WHOLE_ANIMALS)


def _merge_parts(detections: Detections, max_weight: float) -> Detections:
    """Merge each detection below a weight into the nearest whose box overlaps its own.

    The network may split an animal into parts, such as its head and its wings.
    """
    records = detections.to_records()
    records["track"] = np.arange(len(records))
    while True:
        boxes, weights = records["xyxy"], records["area"] * records["contrast"]
        overlaps = (boxes[:, None, :2] < boxes[:, 2:]).all(axis=2)
        overlaps &= overlaps.T & ~np.eye(len(boxes), dtype=bool)
        parts = np.flatnonzero(overlaps.any(axis=1) & (weights < max_weight))
        if not len(parts):
            return Detections.from_records(records)
        part = parts[weights[parts].argmin()]
        distances = np.linalg.norm(records["centroid"] - records["centroid"][part], axis=1)
        host = np.where(overlaps[part], distances, np.inf).argmin()
        records[host] = _combine(records[[host, part]])
        records = np.delete(records, part)


def _combine(parts: np.ndarray) -> np.void:
    """Return the record of the union of several detections' pixels."""
    whole, shares = parts[parts["area"].argmax()].copy(), parts["area"] / parts["area"].sum()
    whole["xyxy"] = *parts["xyxy"][:, :2].min(axis=0), *parts["xyxy"][:, 2:].max(axis=0)
    whole["area"], whole["confidence"] = parts["area"].sum(), parts["confidence"].max()
    whole["centroid"], whole["contrast"] = shares @ parts["centroid"], shares @ parts["contrast"]
    offsets = parts["centroid"] - whole["centroid"]
    whole["covariance"] = (
        np.tensordot(shares, parts["covariance"], 1) + offsets.T * shares @ offsets
    )
    return whole


def _predicted_centroids(tracks: list[Track]) -> np.ndarray:
    return np.array([(track.filter.x, track.filter.y) for track in tracks])


def _orientation(covariances: np.ndarray) -> np.ndarray:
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
        root = _matrix_root(own + offsets.T @ offsets / len(offsets))
        inverse = np.linalg.inv(root)
        offsets = offsets @ inverse @ _matrix_root(root @ spread @ root) @ inverse
    return offsets


def _matrix_root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _share(
    whole: Measurement, offset: np.ndarray, width: float, height: float, count: int
) -> Measurement:
    """Return the measurement of one of `count` animals in a detection."""
    x, y = whole.x + float(offset[0]), whole.y + float(offset[1])
    box = Box.around(x + 0.5, y + 0.5, width, height)
    return whole._replace(box=box, x=x, y=y, area=max(whole.area / count, 1), merged=True)
