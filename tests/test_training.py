"""The generators of training data, which run without PyTorch."""

import numpy as np
import pytest

from tests.footage import scenery
from training import lighting_errors, stills, streets, videos
from training.dataset import Dataset, save_shard
from training.labels import FOREGROUND, Labels
from training.randomness import SIDE, TILE_SIDE, Random

PHOTOGRAPHS = [scenery((300, 300), colour=True).astype(np.uint8)]
pytestmark = pytest.mark.slow


def examples_of(generate, side=SIDE, seed=0):
    return list(generate(Random([seed], PHOTOGRAPHS, side)))


@pytest.mark.filterwarnings("ignore::fgbg.FgbgWarning")
@pytest.mark.parametrize(
    ("generate", "side"),
    [
        (stills.still_examples, SIDE),
        (stills.herd_examples, SIDE),
        (lighting_errors.lighting_examples, SIDE),
        (videos.particle_examples, SIDE),
        (streets.road_examples, TILE_SIDE),
        (streets.crowd_examples, TILE_SIDE),
    ],
)
def test_labelled_objects_differ_more_from_the_background_than_the_rest(generate, side):
    examples = [each for seed in range(3) for each in examples_of(generate, side, seed)]
    differences = np.array([np.abs(np.subtract(*example.luma)) for example in examples])
    classes = np.array([example.classes for example in examples])
    assert differences[classes == FOREGROUND].mean() > 2 * differences[classes == 0].mean()


def test_a_cell_points_to_the_centre_of_its_whole_object():
    labels, behind, front = Labels(16), *np.zeros((2, 16, 16), bool)
    behind[2:10, 4:14], front[6:16, 8:16] = True, True
    labels.add(behind)
    labels.add(front)
    boxes = labels.example((None, None)).boxes
    assert boxes[1, 2].tolist() == [9 - 5, 6 - 3, 10, 8]
    assert boxes[4, 5].tolist() == [12 - 11, 11 - 9, 8, 10]
    assert not boxes[0].any()


def test_in_augmented_batches_most_cells_lie_within_their_boxes(tmp_path):
    save_shard(examples_of(stills.herd_examples), small := tmp_path / "small.npy")
    save_shard(examples_of(streets.crowd_examples, TILE_SIDE), large := tmp_path / "large.npy")
    dataset = Dataset([small, large])
    for seed in range(6):
        batch = dataset.batch(np.random.default_rng(seed))
        boxes = batch.boxes[batch.boxes[..., 2] > 0]
        assert (np.abs(boxes[:, :2]) <= boxes[:, 2:] / 2 + 1.5).all(axis=1).mean() > 0.7
        assert batch.luma.shape[2:] == batch.classes.shape[1:] and np.isfinite(batch.cells).all()
