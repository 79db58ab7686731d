"""The tracker for `--objects N`, where the same N animals stay in a closed arena.

A track begins when its animal is first seen, and never ends. Several tracks may share a detection,
which is then split by a Gaussian mixture that starts from their predictions, as in Tracktor
(Sridhar, Roche and Gingins).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from fgbg.core.boxes import Box
from fgbg.segmentation.detections import Detection
from fgbg.tracking.association import assign
from fgbg.tracking.occlusion import merge_detections
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Track
from fgbg.tracking.weight import AnimalWeight

# Iterations of expectation-maximisation that split a shared detection.
ROUNDS = 5


class ArenaTracker:
    """Follows up to `count` animals, with the same methods as a `Tracker`.

    `preview` holds the detections of the first frames, if they are known in advance. With it, an
    animal's weight is known from the start, so a hand or a huddle is not taken for one animal.
    """

    def __init__(self, count: int, preview: Iterable[list[Detection]] = ()) -> None:
        self._count, self._tracks = count, list[Track]()
        self._max_tracks = self._first_id = 0
        self._shapes: dict[Track, np.ndarray] = {}
        """The covariance of each animal's points."""
        self._weight = AnimalWeight(count)
        for detections in preview:
            self._weight.add(detections)
        self._frame_counts: Counter[int] = Counter()
        """The number of frames that showed each number of separate animals."""

    def update(self, detections: list[Detection], time: float) -> tuple[list[Track], list[Track]]:
        """Return the tracks that are seen in this frame, and an empty list of ended tracks."""
        visible = {track for track in self._tracks if not track.unseen}
        for track in self._tracks:
            track.predict(time)
        self._weight.add(detections)
        detections = [one for one in detections if self._animals_in(one) > TRACKER.speck_share]
        separate = sum(self._animals_in(one) > TRACKER.animal_share for one in detections)
        self._frame_counts[separate] += 1
        if detections and self._tracks:
            detections = self._continue_tracks(detections, visible, time)
        self._start_tracks(detections, time)
        return [track for track in self._tracks if track.seen == time], []

    def finish(self) -> list[Track]:
        """End all the tracks and return them."""
        ended, self._tracks, self._shapes = self._tracks, [], {}
        return ended

    def renumber(self) -> None:
        """Give new ids to the tracks that start from now on."""
        self._first_id += self._count

    def warnings(self) -> list[str]:
        """Return a warning if the footage does not show the declared number of animals."""
        frames, count = self._frame_counts, self._count
        more = Counter({number: times for number, times in frames.items() if number > count})
        if self._max_tracks < count:
            return [
                f"--objects {count} is more than the {self._max_tracks} that could be seen, and "
                "the rest have no track. If an animal never moves, add --plate with a picture of "
                "the empty arena."
            ]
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

    def _animals_in(self, detection: Detection) -> float:
        """Return the detection's weight in units of one animal's, or 0 until that is known."""
        return detection.weight / self._weight.value if self._weight.value else 0.0

    def _is_animal(self, detection: Detection) -> bool:
        """Return whether a detection may start a track, or attract one from far away."""
        low, high = TRACKER.min_animal_weight, TRACKER.max_animal_weight * self._count
        return not detection.unsure and low < self._animals_in(detection) < high

    def _start_tracks(self, detections: list[Detection], time: float) -> None:
        """Start tracks for the animals that have none yet, in detections that no track took."""
        missing = self._weight.visible_animals - len(self._tracks)
        held = dict.fromkeys(filter(self._is_animal, detections), 0)
        for _ in range(missing):
            spare = [one for one, n in held.items() if not n or self._animals_in(one) > n + 0.3]
            if not spare:
                break
            held[max(spare, key=lambda one: one.weight / (held[one] + 0.5))] += 1
        for whole, count in held.items():
            if not count:
                continue
            points = _points(whole)
            along = points @ np.linalg.eigh(_covariance(points, whole.step))[1][:, -1]
            parts = np.array_split(points[np.argsort(along)], min(count, len(points)))
            means = np.array([parts[at % len(parts)].mean(axis=0) for at in range(count)])
            shapes = np.array([np.eye(2) * whole.area / count / 12] * count)
            for part, shape in _split(whole, means, shapes, rounds=4 * ROUNDS):
                self._tracks.append(track := Track(self._first_id + len(self._tracks), part, time))
                track.confirmed, self._shapes[track] = True, shape
        self._max_tracks = max(self._max_tracks, len(self._tracks))

    def _continue_tracks(
        self, detections: list[Detection], visible: set[Track], time: float
    ) -> list[Detection]:
        """Update the tracks, and return the detections that none of them took.

        `visible` holds the tracks that were seen in the previous frame.
        """
        points = list(map(_points, detections))
        shapes = np.array(
            [_covariance(own, one.step) for own, one in zip(points, detections, strict=True)]
        )
        costs, owners = self._costs(detections, points, shapes)
        groups = defaultdict[int, list[Track]](list)
        for row, column in assign(costs).items():
            groups[owners[column]].append(self._tracks[row])
        unused = [one for at, one in enumerate(detections) if at not in groups]
        for at, tracks in groups.items():
            whole = detections[at]
            # A hidden animal's track joins another's detection only if that is heavy enough.
            tracks.sort(key=lambda track: track not in visible)
            del tracks[max(1, len(visible.intersection(tracks)), round(self._animals_in(whole))) :]
            pieces = [one for one in unused if self._is_piece(one, whole, len(tracks))]
            whole = merge_detections([whole, *pieces])
            unused = [one for one in unused if one not in pieces]
            if len(tracks) == 1:
                tracks[0].update(whole, time)
                self._shapes[tracks[0]] = shapes[at]
                continue
            means = np.array([self._expected(track) for track in tracks])
            parts = _split(whole, means, np.array([self._shapes[track] for track in tracks]))
            for track, (part, shape) in zip(tracks, parts, strict=True):
                track.update(part, time)
                self._shapes[track] = shape
        return unused

    def _costs(
        self, detections: list[Detection], points: list[np.ndarray], shapes: np.ndarray
    ) -> tuple[np.ndarray, list[int]]:
        """Return the cost matrix of (tracks, slots), and the detection that owns each slot.

        A detection has a slot for each animal that it might hold. The cost of distance is
        heavy-tailed, so that a track which has lost its animal can jump to it.
        """
        tracks, columns, owners = self._tracks, list[np.ndarray](), list[int]()
        expected = np.array([self._expected(track) for track in tracks])
        variances = np.array(
            [
                one.filter.position_variance + one.area * TRACKER.association_sides**2
                for one in tracks
            ]
        )
        last = np.array([(track.detection.x, track.detection.y) for track in tracks])
        gates = TRACKER.jump_sizes * np.array([track.size for track in tracks])
        slants = np.array([_slant(self._shapes[track]) for track in tracks])
        for at, (one, own) in enumerate(zip(detections, points, strict=True)):
            animals = self._animals_in(one)
            alone = 1 / max(animals, 1) ** 2
            nearest = (
                ((own[:: 1 + len(own) // 100] - expected[:, None]) ** 2).sum(axis=2).min(axis=1)
            )
            miss = alone * ((expected - (one.x, one.y)) ** 2).sum(axis=1) + (1 - alone) * nearest
            cost = 1.5 * np.log1p(miss / variances)
            cost += alone * TRACKER.turning_odds * np.abs(slants - _slant(shapes[at])) ** 2 / 4
            far = np.minimum(np.sqrt(nearest), np.hypot(*(last - (one.x, one.y)).T)) > gates
            if not self._is_animal(one):
                cost[far] = np.inf
            scores = [TRACKER.occupied_odds * min(animals, 1) + TRACKER.occupied_odds]
            further = range(1, min(len(tracks), math.ceil(animals) + 2))
            scores += (
                TRACKER.occupied_odds + TRACKER.sharing_odds * min(animals - k - 1, 0)
                for k in further
            )
            columns += (cost - score for score in scores)
            owners += [at] * len(scores)
        return np.column_stack(columns), owners

    def _is_piece(self, piece: Detection, whole: Detection, animals: int) -> bool:
        near = piece.box.gap(whole.box) < TRACKER.emerging_sizes * math.sqrt(whole.area / animals)
        alike = piece.contrast > TRACKER.piece_contrast_share * whole.contrast
        return near and alike and self._animals_in(piece) / 2 + self._animals_in(whole) < animals

    @staticmethod
    def _expected(track: Track) -> tuple[float, float]:
        """Return a track's predicted centroid. Its filter follows the centre of its box."""
        (x, y), last = track.detection.box.centre, track.detection
        return track.filter.x + last.x - x, track.filter.y + last.y - y


def _points(detection: Detection) -> np.ndarray:
    """Return the x and y of the mask's points in the frame, as an array of (points, 2)."""
    points = np.argwhere(detection.mask)[:, ::-1] * float(detection.step) + detection.box[:2]
    return points if len(points) else np.array([(detection.x, detection.y)])


def _covariance(points: np.ndarray, step: int) -> np.ndarray:
    offsets = points - points.mean(axis=0)
    return offsets.T @ offsets / len(points) + np.eye(2) * step**2 / 4


def _slant(shape: np.ndarray) -> complex:
    """Return a covariance's orientation as a complex number.

    The argument is twice the angle of the long axis, and the modulus is near 1 for a slim animal.
    """
    return complex(shape[0, 0] - shape[1, 1], 2 * shape[0, 1]) / (shape[0, 0] + shape[1, 1])


def _split(
    whole: Detection, means: np.ndarray, shapes: np.ndarray, rounds: int = ROUNDS
) -> list[tuple[Detection, np.ndarray]]:
    """Return each animal's part of a shared detection, with its covariance.

    An animal may turn, but it keeps its length and width.
    """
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
