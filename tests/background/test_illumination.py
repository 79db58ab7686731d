"""Estimated light, compared with the gains that were applied to a scene."""

import numpy as np
import pytest

from fgbg.background.illumination import LightEstimator, _neighbourhood_median, gain_map
from tests.footage import scenery

SHAPE = (72, 96)


def estimate_gains(scene, gains):
    scene = scene.astype(np.float32)
    ((gain, light),) = LightEstimator(scene)((scene * gains)[None].astype(np.float32))
    return np.full(SHAPE, gain) if light is None else gain * gain_map(light, SHAPE)


def test_the_sky_keeps_its_light_while_a_cloud_shades_the_ground():
    scene, gains = scenery(SHAPE), np.full(SHAPE, 0.6)
    scene[:12], gains[:12] = 220, 1
    estimated = estimate_gains(scene, gains)
    np.testing.assert_allclose(estimated[:8], 1, atol=0.05)
    np.testing.assert_allclose(estimated[20:], 0.6, atol=0.05)


def test_the_edge_of_a_patch_of_light_is_located_to_two_pixels():
    gains = np.ones(SHAPE)
    gains[:, :42] = 0.6
    error = np.abs(estimate_gains(scenery(SHAPE), gains) - gains)
    assert np.delete(error, range(40, 44), axis=1).max() < 0.05


def test_bare_ground_keeps_its_light_when_all_that_has_texture_is_dimmed():
    scene, gains = scenery(SHAPE), np.ones(SHAPE)
    scene[:, :64], gains[:, 64:] = 150, 0.7
    np.testing.assert_allclose(estimate_gains(scene, gains)[:, :56], 1, atol=0.03)


def test_a_small_patch_through_which_the_scene_shows_is_not_explained_away():
    scene, gains = np.full(SHAPE, 150.0), np.ones(SHAPE)
    scene[32:44, 40:52], gains[32:44, 40:52] = scenery((12, 12)), 1.12
    np.testing.assert_allclose(estimate_gains(scene, gains), 1, atol=0.01)


@pytest.mark.parametrize("known", [np.s_[9, 6:11], np.s_[6:11, 9], np.s_[:3, :3]])
def test_a_few_cells_of_known_light_fill_in_all_the_others(known):
    """Filtering can turn a row of five known cells into a column and back, and must still end."""
    cells = np.full((18, 18), np.inf)
    cells[known] = 0.25
    assert (_neighbourhood_median(cells) == 0.25).all()
