"""Scores of tracks: MOTA (Bernardin and Stiefelhagen), IDF1 (Ristani et al.) and an F-measure.

Tracks are structured arrays with the columns frame, track, x, y, width and height.
"""

from collections.abc import Callable

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

from fgbg.segmentation.scores import MOVING, SHADOW

# Takes true boxes (n, 1, 4) and found boxes (1, m, 4), and returns the similarity of each pair.
Similarity = Callable[[np.ndarray, np.ndarray], np.ndarray]
# A true box and a found one can match from this similarity on.
MIN_SIMILARITY = 0.5
# A labelled blob counts as an object if it has at least this many pixels.
MIN_OBJECT_PIXELS = 20
# A track's box is on an object if labelled pixels fill at least this share of it.
MIN_FILLED_SHARE = 0.1


def by_boxes(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the intersection over union."""
    ends = np.minimum(true[..., :2] + true[..., 2:], found[..., :2] + found[..., 2:])
    shared = (ends - np.maximum(true[..., :2], found[..., :2])).clip(0).prod(axis=-1)
    return shared / (true[..., 2:].prod(axis=-1) + found[..., 2:].prod(axis=-1) - shared)


def by_centres(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return a similarity by which centres match within half of the true box's longer side."""
    apart = true[..., :2] - found[..., :2] + (true[..., 2:] - found[..., 2:]) / 2
    return 1 - np.linalg.norm(apart, axis=-1) / true[..., 2:].max(axis=-1)


def mota_and_idf1(
    truth: np.ndarray, found: np.ndarray, similarity: Similarity
) -> tuple[float, float]:
    """Return the MOTA and the IDF1 of found tracks against the true ones."""
    true_ids, found_ids = (
        np.unique(one["track"], return_inverse=True)[1] for one in (truth, found)
    )
    true_boxes, found_boxes = _boxes(truth), _boxes(found)
    together = np.zeros((true_ids.max() + 1, found_ids.max(initial=0) + 1), int)
    partners = np.full(len(together), -1)
    matches = switches = 0
    for frame in np.unique(truth["frame"]):
        true, ours = truth["frame"] == frame, found["frame"] == frame
        people, tracks = true_ids[true], found_ids[ours]
        similarities = similarity(true_boxes[true, None], found_boxes[None, ours])
        allowed = similarities >= MIN_SIMILARITY
        together[np.ix_(people, tracks)] += allowed
        # By the CLEAR rule, a pair from an earlier frame is kept for as long as it matches.
        rewards = allowed * (similarities + 10 * (partners[people, None] == tracks))
        rows, columns = linear_sum_assignment(rewards, maximize=True)
        kept = allowed[rows, columns]
        people, tracks = people[rows[kept]], tracks[columns[kept]]
        matches += len(people)
        switches += np.count_nonzero((partners[people] >= 0) & (partners[people] != tracks))
        partners[people] = tracks
    errors = len(truth) + len(found) - 2 * matches + switches
    identified = together[linear_sum_assignment(together, maximize=True)].sum()
    return float(1 - errors / len(truth)), float(2 * identified / (len(truth) + len(found)))


def _boxes(tracks: np.ndarray) -> np.ndarray:
    return np.column_stack([tracks[name] for name in ("x", "y", "width", "height")]).astype(float)


def objects_f_measure(labels: dict[int, np.ndarray], found: np.ndarray) -> float:
    """Return the F-measure of tracks against labelled masks, which give no identities.

    A labelled blob is found if a track's box holds its centroid. A box is false if nearly all of it
    is labelled as background or shadow.
    """
    hits = misses = true = false = 0
    for frame, label in labels.items():
        boxes = _boxes(found[found["frame"] == frame]).astype(int)
        _, _, stats, centroids = cv2.connectedComponentsWithStats((label == MOVING).view(np.uint8))
        offsets = (
            centroids[1:][stats[1:, cv2.CC_STAT_AREA] >= MIN_OBJECT_PIXELS, None] - boxes[:, :2]
        )
        held = ((offsets >= 0) & (offsets < boxes[:, 2:])).all(axis=2).any(axis=1)
        hits, misses = hits + held.sum(), misses + (~held).sum()
        for x, y, width, height in boxes:
            inside = label[y : y + height, x : x + width]
            true += np.mean(inside == MOVING) >= MIN_FILLED_SHARE
            false += np.mean(inside > SHADOW) < MIN_FILLED_SHARE
    recall, precision = hits / max(hits + misses, 1), true / max(true + false, 1)
    return float(2 * recall * precision / (recall + precision or 1))
