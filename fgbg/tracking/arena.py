"""`--objects N`: no animal enters or leaves an arena, so the same N tracks explain every frame.

Each track takes a detection, and a detection holds as many as its weight allows. A shared one is
split by a mixture of Gaussians that starts from the tracks' predictions, as in Tracktor (Sridhar,
Roche and Gingins).
"""

import math
from collections import Counter, defaultdict, deque
from statistics import median

import numpy as np

from fgbg.boxes import Box
from fgbg.foreground.detections import Detection
from fgbg.tracking.association import assign
from fgbg.tracking.occlusion import joined
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Track

# Rounds in which a shared detection's points and its animals are each found from the other.
ROUNDS = 5
# Frames from which an animal's usual weight is taken.
WEIGHED = 1000


class ArenaTracker:
    """It has the methods of a `Tracker`."""

    def __init__(self, count: int) -> None:
        self._count, self._tracks = count, list[Track]()
        self._shapes: dict[Track, np.ndarray] = {}
        """The covariance of each animal's points."""
        self._weights, self._unit = deque[float](maxlen=WEIGHED), 1.0
        self._animals: Counter[int] = Counter()
        """How many frames showed each number of animals apart."""

    def update(self, detections: list[Detection], time: float) -> tuple[list[Track], list[Track]]:
        for track in self._tracks:
            track.predict(time)
        if detections:
            heaviest = sorted(one.weight for one in detections)[-self._count :]
            self._weights.append(sum(heaviest) / self._count)
            if len(self._weights) < WEIGHED or self._animals.total() % 50 == 0:
                self._unit = median(self._weights)
        found = [one for one in detections if one.weight > TRACKER.speck_share * self._unit]
        self._animals[sum(one.weight > TRACKER.animal_share * self._unit for one in found)] += 1
        if found and not self._tracks:
            self._begin(found, time)
        elif found:
            self._follow(found, time)
        return [track for track in self._tracks if track.seen == time], []

    def finish(self) -> list[Track]:
        """Later frames have the same animals, at places that cannot be foretold."""
        ended, self._tracks, self._shapes = self._tracks, [], {}
        return ended

    def warnings(self) -> list[str]:
        frames, count = self._animals, self._count
        more = Counter({number: times for number, times in frames.items() if number > count})
        if more.total() > TRACKER.surplus_share * frames.total():
            return [
                f"--objects {count} is too few: {more.total() / frames.total():.0%} of the frames "
                f"show more, most often {more.most_common(1)[0][0]}. Some animals have no track."
            ]
        if frames[count] + more.total() < TRACKER.apart_share * frames.total():
            return [
                f"--objects {count} may be too many: most frames show {frames.most_common(1)[0][0]}"
                f", and hardly any shows {count} apart. Some tracks may share an animal."
            ]
        return []

    def _begin(self, detections: list[Detection], time: float) -> None:
        """Each animal in turn goes to the detection that then has most weight for each."""
        held = dict.fromkeys(detections, 0)
        for _ in range(self._count):
            held[max(held, key=lambda one: one.weight / (held[one] + 0.5))] += 1
        for whole, count in held.items():
            if not count:
                continue
            points = _points(whole)
            along = points @ np.linalg.eigh(_covariance(points, whole.step))[1][:, -1]
            parts = np.array_split(points[np.argsort(along)], min(count, len(points)))
            means = np.array([parts[at % len(parts)].mean(axis=0) for at in range(count)])
            shapes = np.array([np.eye(2) * whole.area / count / 12] * count)
            for own, shape in _split(whole, means, shapes, rounds=4 * ROUNDS):
                self._tracks.append(track := Track(len(self._tracks), own, time))
                track.confirmed, self._shapes[track] = True, shape

    def _follow(self, detections: list[Detection], time: float) -> None:
        points = list(map(_points, detections))
        shapes = np.array(
            [_covariance(own, one.step) for own, one in zip(points, detections, strict=True)]
        )
        costs, owners = self._costs(detections, points, shapes)
        groups = defaultdict[int, list[Track]](list)
        for row, column in assign(costs).items():
            groups[owners[column]].append(self._tracks[row])
        left = [one for at, one in enumerate(detections) if at not in groups]
        for at, tracks in groups.items():
            whole = detections[at]
            pieces = [one for one in left if self._is_piece(one, whole, len(tracks))]
            whole, left = joined([whole, *pieces]), [one for one in left if one not in pieces]
            if len(tracks) == 1:
                tracks[0].update(whole, time)
                self._shapes[tracks[0]] = shapes[at]
                continue
            means = np.array([self._expected(track) for track in tracks])
            parts = _split(whole, means, np.array([self._shapes[track] for track in tracks]))
            for track, (own, shape) in zip(tracks, parts, strict=True):
                track.update(own, time)
                self._shapes[track] = shape

    def _costs(
        self, detections: list[Detection], points: list[np.ndarray], shapes: np.ndarray
    ) -> tuple[np.ndarray, list[int]]:
        """By track and by place in a detection, and whose each place is. The tails of the cost of a
        miss are heavy, so that a track which has lost its animal can jump to it."""
        tracks, columns, owners = self._tracks, list[np.ndarray](), list[int]()
        expected = np.array([self._expected(track) for track in tracks])
        variances = np.array(
            [
                one.filter.position_variance + one.area * TRACKER.association_sides**2
                for one in tracks
            ]
        )
        slants = np.array([_slant(self._shapes[track]) for track in tracks])
        for at, (one, own) in enumerate(zip(detections, points, strict=True)):
            animals = one.weight / self._unit
            alone = 1 / max(animals, 1) ** 2
            nearest = (
                ((own[:: 1 + len(own) // 100] - expected[:, None]) ** 2).sum(axis=2).min(axis=1)
            )
            miss = alone * ((expected - (one.x, one.y)) ** 2).sum(axis=1) + (1 - alone) * nearest
            cost = 1.5 * np.log1p(miss / variances)
            cost += alone * TRACKER.turning_odds * np.abs(slants - _slant(shapes[at])) ** 2 / 4
            worths = [TRACKER.occupied_odds * min(animals, 1) + TRACKER.occupied_odds]
            further = range(1, min(len(tracks), math.ceil(animals) + 2))
            worths += (
                TRACKER.occupied_odds + TRACKER.sharing_odds * min(animals - k - 1, 0)
                for k in further
            )
            columns += (cost - worth for worth in worths)
            owners += [at] * len(worths)
        return np.column_stack(columns), owners

    def _is_piece(self, piece: Detection, whole: Detection, animals: int) -> bool:
        near = piece.box.gap(whole.box) < TRACKER.emerging_sizes * math.sqrt(whole.area / animals)
        alike = piece.contrast * TRACKER.attached_ratio > whole.contrast
        return near and alike and piece.weight / 2 + whole.weight < animals * self._unit

    @staticmethod
    def _expected(track: Track) -> tuple[float, float]:
        """Its centroid. The filter follows the middle of its box."""
        (x, y), last = track.detection.box.centre, track.detection
        return track.filter.x + last.x - x, track.filter.y + last.y - y


def _points(detection: Detection) -> np.ndarray:
    """(points, 2): x and y in the frame."""
    points = np.argwhere(detection.mask)[:, ::-1] * float(detection.step) + detection.box[:2]
    return points if len(points) else np.array([(detection.x, detection.y)])


def _covariance(points: np.ndarray, step: int) -> np.ndarray:
    offsets = points - points.mean(axis=0)
    return offsets.T @ offsets / len(points) + np.eye(2) * step**2 / 4


def _slant(shape: np.ndarray) -> complex:
    """Its angle is twice that of the long axis, and its size is near 1 for a slim animal."""
    return complex(shape[0, 0] - shape[1, 1], 2 * shape[0, 1]) / (shape[0, 0] + shape[1, 1])


def _split(
    whole: Detection, means: np.ndarray, shapes: np.ndarray, rounds: int = ROUNDS
) -> list[tuple[Detection, np.ndarray]]:
    """Each animal's share and shape. An animal may turn, but it keeps its length and width."""
    points, sides = _points(whole), np.linalg.eigvalsh(shapes)
    for done in range(rounds):
        offsets = points - means[:, None]
        # At first the shapes are blurred, since an animal may have turned or darted.
        blurred = shapes + np.eye(2) * sides.mean(axis=1)[:, None, None] * 0.5**done / 2
        misfits = (offsets @ np.linalg.inv(blurred) * offsets).sum(axis=2)
        shares = np.exp(-(misfits - misfits.min(axis=0)).clip(max=40) / 2)
        shares /= shares.sum(axis=0)
        weights = shares / shares.sum(axis=1, keepdims=True)
        means = weights @ points
        offsets = points - means[:, None]
        axes = np.linalg.eigh((offsets * weights[..., None]).swapaxes(1, 2) @ offsets + shapes / 2)[
            1
        ]
        shapes = axes * sides[:, None] @ axes.swapaxes(1, 2)
    parts, step = [], whole.step
    for (x, y), share in zip(means.tolist(), shares, strict=True):
        own = points[share >= min(0.4, share.max())]
        (left, top), (right, bottom) = own.min(axis=0).tolist(), (own.max(axis=0) + step).tolist()
        box = Box(left, top, min(right, whole.box.right), min(bottom, whole.box.bottom))
        area = max(1, whole.area * float(share.mean()))
        parts.append(Detection(box, x, y, area, whole.mask, step, contrast=whole.contrast))
    return list(zip(parts, shapes, strict=True))
