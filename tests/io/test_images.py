"""Folders, stacks and arrays as people save them."""

import os

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import fgbg
from tests.footage import planted, write_images
from tests.io.reading import frames_of, read, separate, times_of

FRAMES, COLOUR = planted(12).frames, planted(12, colour=True).frames


def test_a_folder_is_read_in_natural_order_without_unrelated_files(tmp_path):
    folder = write_images(tmp_path / "[a] 100%", FRAMES, "frame{}.PNG")
    for stray in ("Thumbs.db", ".DS_Store", "._frame1.png", "notes.txt"):
        (folder / stray).write_bytes(b"\0\5\x16\7")
    (folder / "old.png").mkdir()
    for given in (folder, folder / "frame*.PNG", folder / "frame%d.PNG"):
        np.testing.assert_array_equal(frames_of(given), FRAMES)


def test_a_changedetection_clip_is_read_as_it_is(tmp_path):
    write_images(tmp_path / "input", FRAMES, "in{:06}.png")
    write_images(tmp_path / "groundtruth", FRAMES * 0)
    write_images(tmp_path, FRAMES[:1], "ROI.bmp")
    np.testing.assert_array_equal(frames_of(tmp_path), FRAMES)


def test_alpha_is_dropped(tmp_path):
    with_alpha = np.concatenate([COLOUR, COLOUR[..., :1]], axis=3)
    np.testing.assert_array_equal(frames_of(write_images(tmp_path, with_alpha)), COLOUR)


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("frames", [FRAMES, COLOUR])
def test_sixteen_bit_images_keep_their_depth(tmp_path, frames, suffix):
    deep = frames * np.uint16(200) + 7
    np.testing.assert_array_equal(frames_of(write_images(tmp_path, deep, "{}." + suffix)), deep)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_exif_rotation_is_obeyed(tmp_path, suffix):
    exif = Image.Exif()
    exif[0x0112] = 6  # The image must be rotated clockwise for display.
    for index, frame in enumerate(FRAMES):
        Image.fromarray(np.rot90(frame)).save(
            tmp_path / f"{index}.{suffix}", exif=exif, **{"quality": 100} if suffix == "jpg" else {}
        )
    assert np.abs(frames_of(tmp_path).astype(int) - FRAMES).max() <= 2


def test_a_gif_is_read_through_its_palettes(tmp_path):
    images = [Image.fromarray(frame).quantize(64) for frame in COLOUR]
    images[0].save(tmp_path / "a.gif", save_all=True, append_images=images[1:], duration=100)
    expected = [np.asarray(image.convert("RGB")) for image in images]
    np.testing.assert_array_equal(frames_of(tmp_path / "a.gif"), expected)


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        (FRAMES, {}),
        (FRAMES, {"compression": "zlib", "metadata": None}),
        (FRAMES.astype(">u2"), {"imagej": True}),
        (FRAMES, {"imagej": True, "truncate": True}),
        (FRAMES.astype("f4"), {"bigtiff": True}),
        (FRAMES[:3], {"photometric": "minisblack"}),
        (FRAMES[:3], {"imagej": True}),
        (FRAMES[:3], {"photometric": "rgb", "planarconfig": "separate"}),
        (FRAMES[:4], {"photometric": "rgb", "planarconfig": "separate"}),
        (COLOUR, {"photometric": "rgb"}),
    ],
)
def test_a_tiff_stack_gives_its_exact_frames(tmp_path, frames, options):
    tifffile.imwrite(tmp_path / "a.TIF", frames, **options)
    np.testing.assert_array_equal(frames_of(tmp_path / "a.TIF"), frames)


@pytest.mark.parametrize("frames", [FRAMES, COLOUR])
def test_an_lzw_stack_is_read(tmp_path, frames):
    first, *rest = map(Image.fromarray, frames)
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    np.testing.assert_array_equal(frames_of(tmp_path / "a.tif"), frames)


def test_an_imagej_hyperstack_is_colour_or_needs_a_choice(tmp_path):
    metadata = {"axes": "TCYX", "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(COLOUR, 3, 1), imagej=True, metadata=metadata)
    np.testing.assert_array_equal(frames_of(tmp_path / "a.tif"), COLOUR)
    np.testing.assert_allclose(times_of(tmp_path / "a.tif"), np.arange(12) / 2)
    planes = FRAMES.reshape(6, 2, 48, 64)
    tifffile.imwrite(tmp_path / "b.tif", planes, imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(fgbg.InputError, match="T=6, Z=2"):
        separate(tmp_path / "b.tif")


@pytest.mark.parametrize("options", [{"imagej": True}, {}, {"compression": "zlib"}])
def test_a_tiff_cut_short_gives_its_whole_pages_and_a_warning(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES, **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    frames, warnings = read(path)
    assert len(frames) in (6, 7) and "cut short" in warnings
    np.testing.assert_array_equal(frames, FRAMES[: len(frames)])


def test_a_neighbour_stands_in_for_a_damaged_image(tmp_path):
    (write_images(tmp_path, FRAMES) / "frame5.png").write_bytes(b"\x89PNG")
    with pytest.warns(fgbg.FgbgWarning, match="frame5.png is damaged"):
        originals = [frame.original for frame in fgbg.separate(tmp_path)]
    np.testing.assert_array_equal(originals, FRAMES[[0, 1, 2, 3, 4, 4, *range(6, 12)]])


@pytest.mark.parametrize("frames", [FRAMES, np.asfortranarray(COLOUR), FRAMES[..., None]])
def test_an_npy_file_gives_its_exact_frames(tmp_path, frames):
    np.save(tmp_path / "a.npy", frames)
    np.testing.assert_array_equal(frames_of(tmp_path / "a.npy"), frames.squeeze())


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (COLOUR[0], "single image"),
        (FRAMES[:1], "single image"),
        (FRAMES[:0], "no frames"),
        (FRAMES * np.nan, "nan"),
        (FRAMES * 1j, "complex"),
        (np.moveaxis(COLOUR, 3, 1), r"\(12, 3, 48, 64\)"),
        ([FRAMES[0], FRAMES[1, 1:]], "one size"),
        (np.broadcast_to(np.uint8(0), (9, 9000, 9000)), "81,000,000 pixels; the limit"),
    ],
)
def test_an_unusable_array_is_refused_with_the_cause(array, cause):
    with pytest.raises(fgbg.InputError, match=cause):
        fgbg.separate(array)


def test_8k_is_within_the_limit():
    assert len(separate(np.broadcast_to(np.uint8(0), (2, 4320, 8192)), scale=0.02)) == 2


@pytest.mark.parametrize(
    "names", [("7.0", "7.04", "7.12", "7.2"), ("cam1.2", "cam1.9", "cam1.10", "cam2.1")]
)
def test_a_dot_in_a_name_is_a_decimal_point_only_where_it_must_be(tmp_path, names):
    for name, frame in zip(names, FRAMES, strict=False):
        write_images(tmp_path, [frame], f"{name}.png")
    np.testing.assert_array_equal(frames_of(tmp_path), FRAMES[:4])


@pytest.mark.parametrize("suffix", ["gif", "tif"])
def test_a_folder_of_animations_is_not_read_as_frames(tmp_path, suffix):
    first, second = map(Image.fromarray, FRAMES[:2])
    for name in "abc":
        first.save(tmp_path / f"{name}.{suffix}", save_all=True, append_images=[second])
    with pytest.raises(fgbg.InputError, match="Name it as an input"):
        frames_of(tmp_path)


def test_a_tiff_that_opencv_wrote_is_read_whatever_its_name(tmp_path):
    frames = FRAMES / np.float32(7)
    cv2.imwritemulti(str(tmp_path / "a.tif"), list(frames), [cv2.IMWRITE_TIFF_COMPRESSION, 8])
    path = (tmp_path / "a.tif").rename(tmp_path / os.fsdecode(b"caf\xe9.tif"))
    np.testing.assert_array_equal(frames_of(path), frames)


def test_a_thumbnail_page_is_left_out_and_white_is_highest(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(~FRAMES.astype(np.uint16), photometric="miniswhite")
        tiff.write(FRAMES[0, ::4, ::4], subfiletype=1)
    np.testing.assert_array_equal(frames_of(tmp_path / "a.tif"), FRAMES)


def test_a_time_lapse_keeps_its_times_and_is_one_segment(tmp_path):
    metadata = {"axes": "TYX", "finterval": 5, "tunit": "min"}
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, imagej=True, metadata=metadata)
    model = fgbg.separate(tmp_path / "a.tif").model
    assert len(model.segments) == 1
    np.testing.assert_allclose(model.timestamps, 300 * np.arange(12))
