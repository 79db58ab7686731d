"""`roi` and `ignore`, in each of their forms."""

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import part, planted, read_images

CLIP = planted()
LEFT = np.indices((48, 64))[1] < 30
TRIANGLE = [(0, 0), (47, 0), (0, 47)]


@pytest.fixture(scope="module")
def everything():
    return part(fgbg.separate(CLIP.frames), "mask")


@pytest.mark.parametrize(
    ("region", "inside"),
    [
        ((0, 0, 30, 48), LEFT),
        (LEFT, LEFT),
        (TRIANGLE, np.indices((48, 64)).sum(0) <= 47),
        (np.array(TRIANGLE), np.indices((48, 64)).sum(0) <= 47),
        ([TRIANGLE, (0, 0, 30, 48)], LEFT | (np.indices((48, 64)).sum(0) <= 47)),
    ],
)
def test_ignore_is_the_opposite_of_roi(everything, region, inside):
    for name, watched in (("roi", inside), ("ignore", ~inside)):
        masks = part(fgbg.separate(CLIP.frames, **{name: region}), "mask")
        assert not masks[:, ~watched].any()
        assert masks.sum() > 0.9 * (everything & watched).sum()


def test_the_flags_take_polygons_and_images_together(command, walk):
    cv2.imwrite("left.png", LEFT * np.uint8(255))
    regions = ("--roi", "0,0 64,0 64,24 0,24", "--ignore", "left.png")
    command("separate", walk, *regions, "--export", "masks", "--no-video")
    rows, columns = read_images(walk.parent / "outputs/walk/masks").any(axis=0).nonzero()
    assert (rows.max(), columns.min()) == (24, 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": (0, 0, 64, 48)}, "covers the whole frame"),
        ({"ignore": LEFT, "roi": (2, 2, 9, 9)}, "covers all of"),
        ({"ignore": (60, 0, 9, 9)}, "ignore.*reaches outside.*64×48"),
        ({"ignore": [(0, 0), (70, 0), (0, 9)]}, "corner 70,0 outside"),
        ({"roi": [(0, 0), (5, 5), (9, 9)]}, "on one line"),
        ({"roi": (0, 0, 5, 5, 9)}, "three or more corners"),
        ({"roi": [(0, 0), (5, 5)]}, "three or more corners"),
        ({"roi": [(0, 0), (5, 5), (9,)]}, "no rectangle, polygon or image"),
    ],
)
def test_a_region_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(fgbg.OptionError, match=message):
        fgbg.separate(CLIP.frames, **options)
