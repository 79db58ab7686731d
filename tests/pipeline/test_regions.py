"""`roi` and `ignore`, in each of their forms."""

import cv2
import numpy as np
import pytest
from PIL import Image

import fgbg
from fgbg.core.options import MaskOptions
from fgbg.pipeline.region import region_of_interest
from tests.footage import part, planted, read_images, scenery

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
    for name, searched in (("roi", inside), ("ignore", ~inside)):
        masks = part(fgbg.separate(CLIP.frames, **{name: region}), "mask")
        assert not masks[:, ~searched].any()
        assert masks.sum() > 0.9 * (everything & searched).sum()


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
        ({"roi": [(0, 0), (5, 5), (9,)]}, "no rectangle, circle, polygon or image"),
        ({"roi": (5, 5, 0)}, "no circle"),
        ({"roi": (70, 5, 9)}, "centre 70,5 outside"),
    ],
)
def test_a_region_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(fgbg.OptionError, match=message):
        fgbg.separate(CLIP.frames, **options)


SHAPE = (120, 160)
DISC = np.hypot(*(np.indices(SHAPE) - 55.0)) < 36
SCREENSHOT = scenery(SHAPE, colour=True)


def paint(colour, ground, softness=0.0):
    """A disc in one colour on a ground, with an edge that is blurred by `softness` pixels."""
    cover = cv2.GaussianBlur(DISC * 1.0, (0, 0), softness) if softness else DISC * 1.0
    cover = cover[..., None]
    return np.rint(cover * np.array(colour) + (1 - cover) * np.array(ground)).astype(np.uint8)


def assert_marks_the_disc(given):
    region = region_of_interest(MaskOptions(roi=given), SHAPE, SHAPE)
    assert (region != DISC).sum() < 0.03 * DISC.sum()


PAINTED = {
    "white on black": paint([255] * 3, [0] * 3),
    "anti-aliased": paint([255] * 3, [0] * 3, 0.7),
    "soft brush": paint([255] * 3, [0] * 3, 4),
    "video levels": paint([235] * 3, [16] * 3),
    "grey on black": paint([100] * 3, [0] * 3),
    "red on black": paint([237, 28, 36], [0] * 3),
    "opaque alpha": paint([255] * 4, [0, 0, 0, 255]),
    "white layer": paint([255] * 4, [255, 255, 255, 0], 0.7),
    "black layer": paint([0, 0, 0, 255], [255, 255, 255, 0]),
    "faint red layer": paint([255, 0, 0, 80], [0] * 4),
    "grey layer": paint([0, 255], [255, 0]),
    "zeros and ones": DISC.astype(np.uint8),
    "16 bits": DISC * np.uint16(65535),
}


@pytest.mark.parametrize("kind", PAINTED)
def test_paint_on_black_or_on_a_transparent_layer_is_the_region(tmp_path, kind):
    assert_marks_the_disc(PAINTED[kind])
    for name in ("a.png", "a.tif"):
        Image.fromarray(PAINTED[kind]).save(tmp_path / name)
        assert_marks_the_disc(tmp_path / name)


@pytest.mark.parametrize("kind", ["white on black", "grey on black", "red on black", "soft brush"])
@pytest.mark.parametrize("quality", [20, 75])
def test_jpeg_artefacts_do_not_spoil_a_region(tmp_path, kind, quality):
    Image.fromarray(PAINTED[kind]).save(tmp_path / "a.jpg", quality=quality)
    assert_marks_the_disc(tmp_path / "a.jpg")


@pytest.mark.parametrize("name", ["a.gif", "a.webp", "palette.png", "turned.png"])
def test_transparency_is_read_however_it_is_stored(tmp_path, name):
    layer, exif = Image.fromarray(PAINTED["black layer"]), Image.Exif()
    if name == "palette.png":
        layer = layer.quantize(2)
    if name == "turned.png":
        layer, exif[0x0112] = layer.transpose(Image.Transpose.ROTATE_90), 6
    layer.save(tmp_path / name, exif=exif)
    assert_marks_the_disc(tmp_path / name)


ROUNDED = np.full(SHAPE, 255, np.uint8)
ROUNDED[:3, :3] = 0
UNCLEAR = {
    "screenshot": (paint([255] * 3, SCREENSHOT), "on a screenshot"),
    "dark screenshot": (paint([255] * 3, (SCREENSHOT - 70) / 2), "on a screenshot"),
    "black on a screenshot": (paint([0] * 3, SCREENSHOT), "on a screenshot"),
    "red on white": (paint([255, 0, 0], [255] * 3), "or on white"),
    "blue on white": (paint([0, 0, 100], [255] * 3), "or on white"),
    "empty layer": (paint([255, 255, 255, 0], [255, 255, 255, 0]), "wholly transparent"),
    "window": (np.dstack([paint([255] * 3, SCREENSHOT), ROUNDED]), "transparent edges"),
    "faded screenshot": (paint([255] * 4, [90, 90, 90, 100]), "partly transparent"),
}


@pytest.mark.parametrize("kind", UNCLEAR)
def test_an_image_whose_region_is_unclear_is_refused(tmp_path, kind):
    image, cause = UNCLEAR[kind]
    Image.fromarray(image).save(path := tmp_path / "a.png")
    frames = planted(4, SHAPE).frames
    for options in ({"roi": image}, {"ignore": path}, {"zone": {"door": path}}):
        with pytest.raises(fgbg.OptionError, match=f"{cause}.*solid white on black"):
            fgbg.separate(frames, **options)


def test_a_circle_has_its_area_and_may_reach_beyond_the_frame():
    whole = region_of_interest(MaskOptions(roi=(30, 24, 20)), SHAPE, SHAPE)
    assert whole.sum() == pytest.approx(np.pi * 20**2, rel=0.01) and whole[24, 50] and whole[4, 30]
    half = region_of_interest(MaskOptions(roi=[(0, 24, 20)]), SHAPE, SHAPE)
    np.testing.assert_array_equal(half[:, :21], whole[:, 30:51])
