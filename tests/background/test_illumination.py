"""The light of a frame, against the gains that were planted in it."""

import numpy as np
import pytest

from fgbg.background.illumination import LightEstimator, _neighbourhood_median, gain_map
from tests.footage import scenery

SHAPE = (72, 96)


def gains_found(scene, gains):
    scene = scene.astype(np.float32)
    ((gain, light),) = LightEstimator(scene)((scene * gains)[None].astype(np.float32))
    return np.full(SHAPE, gain) if light is None else gain * gain_map(light, SHAPE)


def test_the_sky_keeps_its_light_while_a_cloud_shades_the_ground():
    scene, gains = scenery(SHAPE), np.full(SHAPE, 0.6)
    scene[:12], gains[:12] = 220, 1
    found = gains_found(scene, gains)
    np.testing.assert_allclose(found[:8], 1, atol=0.05)
    np.testing.assert_allclose(found[20:], 0.6, atol=0.05)


def test_the_edge_of_a_patch_of_light_is_where_the_pixels_have_it():
    gains = np.ones(SHAPE)
    gains[:, :42] = 0.6
    error = np.abs(gains_found(scenery(SHAPE), gains) - gains)
    assert np.delete(error, range(40, 44), axis=1).max() < 0.05


def test_bare_ground_keeps_its_light_when_all_that_has_texture_is_dimmed():
    scene, gains = scenery(SHAPE), np.ones(SHAPE)
    scene[:, :64], gains[:, 64:] = 150, 0.7
    np.testing.assert_allclose(gains_found(scene, gains)[:, :56], 1, atol=0.03)


def test_a_small_patch_through_which_the_scene_shows_is_not_explained_away():
    scene, gains = np.full(SHAPE, 150.0), np.ones(SHAPE)
    scene[32:44, 40:52], gains[32:44, 40:52] = scenery((12, 12)), 1.12
    np.testing.assert_allclose(gains_found(scene, gains), 1, atol=0.01)


@pytest.mark.parametrize("known", [np.s_[9, 6:11], np.s_[6:11, 9], np.s_[:3, :3]])
def test_a_few_cells_of_known_light_speak_for_all_the_others(known):
    """A row of five once turned into a column of five and back, without end."""
    cells = np.full((18, 18), np.inf)
    cells[known] = 0.25
    assert (_neighbourhood_median(cells) == 0.25).all()
