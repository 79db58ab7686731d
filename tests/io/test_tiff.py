"""TIFF stacks as cameras, microscopes and libraries write them."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import fgbg
from tests.footage import planted
from tests.io.reading import assert_reads, read, separate, times_of

FRAMES, COLOUR = planted(12).frames, planted(12, colour=True).frames
OTHER, DEEP = 255 - FRAMES, FRAMES * np.uint16(200)
BOTH = np.stack([FRAMES, OTHER], 1)
PLANAR = {"photometric": "rgb", "planarconfig": "separate"}
TURNED = {"extratags": [(274, "H", 1, 6, False)]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def write_pages(path, pages, **options):
    with tifffile.TiffWriter(path, **options) as tiff:
        for page, settings in pages:
            tiff.write(page, **settings)


@pytest.mark.parametrize(
    ("stored", "options", "frames"),
    [
        *((DEEP, {"compression": name}, DEEP) for name in ("lzw", "zstd", "png", "jpeg2000")),
        (np.moveaxis(COLOUR * np.uint16(9), 3, 1), {**PLANAR, "compression": "lzw"}, COLOUR * 9.0),
        (~DEEP, {"photometric": "miniswhite", "compression": "lzw"}, DEEP),
        (FRAMES.astype("f2"), {"compression": "zlib", "predictor": True}, FRAMES),
        (FRAMES > 99, {"photometric": "minisblack"}, 255 * (FRAMES > 99)),
        (FRAMES, {"volumetric": True, "tile": (4, 16, 16), "compression": "zlib"}, FRAMES),
        (~FRAMES, {"truncate": True, "photometric": "miniswhite"}, FRAMES),
        (np.moveaxis(COLOUR, 3, 1), {**PLANAR, "truncate": True}, COLOUR),
        (np.rot90(FRAMES, 1, (1, 2)), {"imagej": True, "truncate": True, **TURNED}, FRAMES),
        (np.stack([FRAMES, OTHER], -1), {"extrasamples": ["unassalpha"]}, FRAMES),
        (FRAMES[..., None], {}, FRAMES),
        (FRAMES, {"ome": True}, FRAMES),
        (COLOUR, {"imagej": True}, COLOUR),
    ],
)
@pytest.mark.slow
def test_every_page_gives_its_exact_values(path, stored, options, frames):
    tifffile.imwrite(path, stored, **options)
    assert_reads(path, frames)


@pytest.mark.parametrize("bits", [4, 10, 12, 14])
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_packed_bits_keep_their_values(path, bits, photometric):
    frames = np.random.default_rng(0).integers(0, 2**bits, (5, 8, 16), np.uint16)
    stored = 2**bits - 1 - frames if photometric == "miniswhite" else frames
    packed = np.packbits((stored[..., None] >> np.arange(bits)[::-1] & 1).astype(np.uint8))
    strips = (strip.tobytes() for strip in packed.reshape(5, -1))
    tifffile.imwrite(
        path, strips, shape=frames.shape, dtype="u2", photometric=photometric, compression="zlib"
    )
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for page in list(tiff.pages):
            page.tags["BitsPerSample"].overwrite(bits)
            page.tags["Compression"].overwrite(1)
    assert_reads(path, frames)


def test_a_palette_is_applied_except_in_an_imagej_file(path):
    colours = np.sort(np.random.default_rng(0).integers(0, 256, (256, 3), np.uint16), axis=0)
    tifffile.imwrite(path, FRAMES, photometric="palette", colormap=257 * colours.T)
    assert_reads(path, colours[FRAMES])
    tifffile.imwrite(path, FRAMES, imagej=True, colormap=257 * colours.T)
    assert_reads(path, FRAMES)


@pytest.mark.parametrize("tag", [1, 3, 6, 7])
@pytest.mark.parametrize(
    ("mode", "compression"), [("CMYK", None), ("YCbCr", None), ("YCbCr", "jpeg")]
)
@pytest.mark.slow
def test_other_colour_spaces_become_upright_rgb(path, mode, compression, tag):
    turns = {1: None, 3: Image.ROTATE_180, 6: Image.ROTATE_90, 7: Image.TRANSVERSE}
    images = [Image.fromarray(frame).convert(mode) for frame in COLOUR]
    first, *rest = (image.transpose(turns[tag]) if turns[tag] else image for image in images)
    first.save(
        path, save_all=True, append_images=rest, compression=compression, tiffinfo={274: tag}
    )
    assert np.abs(read(path)[0].astype(int) - COLOUR).mean() < 4


@pytest.mark.parametrize("name", ["a.btf", "a.tf8", "a.ome.btf", "a.dat"])
def test_a_big_tiff_is_recognised_under_any_name(tmp_path, name):
    tifffile.imwrite(tmp_path / name, FRAMES, bigtiff=True)
    assert_reads(tmp_path / name, FRAMES)


@pytest.mark.slow
@given(indices=st.sets(st.integers(0, 12), min_size=1), flag=st.booleans(), described=st.booleans())
def test_thumbnails_are_skipped_at_any_position(tmp_path_factory, indices, flag, described):
    path = tmp_path_factory.mktemp("tiff") / "a.tif"
    metadata = {} if described else {"metadata": None}
    pages = [(frame, metadata) for frame in FRAMES]
    for index in sorted(indices, reverse=True):
        pages.insert(index, (COLOUR[0, ::4, ::4], {"subfiletype": int(flag), **metadata}))
    write_pages(path, pages)
    assert_reads(path, FRAMES)


def test_a_single_picture_of_another_size_is_skipped_with_a_warning(path):
    write_pages(path, [(np.tile(FRAMES[0], (5, 5)), {}), (FRAMES, {})])
    frames, warnings = read(path)
    np.testing.assert_array_equal(frames, FRAMES)
    assert "320×240" in warnings


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (BOTH, {"imagej": True, "metadata": {"axes": "TCYX"}}),
        (BOTH, {"imagej": True, "truncate": True}),
        (BOTH, {}),
        (BOTH.swapaxes(0, 1), {"ome": True, "metadata": {"axes": "CTYX"}}),
        (np.moveaxis(BOTH, 1, 3), {}),
        (np.moveaxis(BOTH, 1, 3), {"photometric": "minisblack", "planarconfig": "contig"}),
    ],
)
@pytest.mark.slow
def test_one_of_two_channels_must_be_chosen(path, stored, options):
    tifffile.imwrite(path, stored, **options)
    with pytest.raises(fgbg.InputError, match=r"2 channels: 0, 1.*channel=0"):
        separate(path)
    assert_reads(path, FRAMES, channel=0)
    assert_reads(path, OTHER, channel=1)
    with pytest.raises(fgbg.OptionError, match="channel=2 is not in"):
        separate(path, channel=2)


def test_positions_and_depths_are_series(path):
    names = {"Channel": {"Name": ["GFP", "RFP"]}, "axes": "TCYX"}
    wells = [(BOTH, {"metadata": {**names, "Name": "A1"}}), (BOTH[::-1], {"metadata": names})]
    write_pages(path, wells, ome=True)
    with pytest.raises(fgbg.InputError, match=r"2 series: 0 \(A1, 12 frames of 64×48\), 1 \("):
        separate(path)
    with pytest.raises(fgbg.InputError, match=r"0 \(GFP\), 1 \(RFP\)"):
        separate(path, series=1)
    assert_reads(path, OTHER[::-1], series=1, channel=1)
    volumes = np.stack([BOTH, BOTH // 2], 1)
    tifffile.imwrite(path, volumes, imagej=True, metadata={"axes": "TZCYX"})
    assert_reads(path, FRAMES // 2, series=1, channel=0)


def test_appended_batches_are_joined_with_a_warning(path):
    write_pages(path, [(FRAMES[:7], {}), (FRAMES[7:], {})])
    frames, warnings = read(path)
    np.testing.assert_array_equal(frames, FRAMES)
    assert "one alone with series" in warnings
    assert_reads(path, FRAMES[7:], series=1)


@pytest.mark.parametrize(
    ("batches", "metadata"),
    [(BOTH, {"axes": "CYX"}), (np.split(np.moveaxis(BOTH, 1, 3), 2), {})],
    ids=["a frame at a time", "channels last"],
)
def test_appended_batches_keep_their_channels(path, batches, metadata):
    write_pages(path, [(batch, {"metadata": metadata}) for batch in batches])
    with pytest.raises(fgbg.InputError, match="2 channels"):
        separate(path)
    np.testing.assert_array_equal(read(path, channel=1)[0], OTHER)


def test_of_an_ome_set_only_the_named_file_is_read(tmp_path):
    files = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="12"><UUID FileName="{c}.ome.tif">urn:uuid:{c}</UUID>'
        "</TiffData>"
        for c in (0, 1)
    )
    for c in (0, 1):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{c}"><Image ID="Image:0"><Pixels DimensionOrder="XYTCZ" Type="uint8" '
            f'SizeX="64" SizeY="48" SizeT="12" SizeC="2" SizeZ="1">{files}</Pixels></Image></OME>'
        )
        path = tmp_path / f"{c}.ome.tif"
        tifffile.imwrite(path, BOTH[:, c], description=xml, metadata=None, ome=False)
    assert_reads(path, OTHER)


def test_a_folder_may_hold_one_file_of_channels_for_each_frame(tmp_path):
    for index, channels in enumerate(BOTH):
        tifffile.imwrite(tmp_path / f"{index}.tif", channels, imagej=True)
    assert_reads(tmp_path, OTHER, channel=1)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("\\u00B5s", 1e-6), ("ns", 1e-9), ("Milliseconds", 1e-3), ("minutes", 60), ("days", 86_400)],
)
def test_imagejs_units_of_time_are_known(path, unit, seconds):
    metadata = {"axes": "TYX", "finterval": 2, "tunit": "#" * len(unit)}
    tifffile.imwrite(path, FRAMES, imagej=True, metadata=metadata)
    path.write_bytes(path.read_bytes().replace(b"#" * len(unit), unit.encode(), 1))
    np.testing.assert_allclose(times_of(path), 2 * seconds * np.arange(12))
    tifffile.imwrite(path, FRAMES, imagej=True, metadata=metadata | {"tunit": "beats"})
    assert "beats" in read(path)[1]


def test_ome_gives_the_times(path):
    metadata = {"axes": "TYX", "TimeIncrement": 50, "TimeIncrementUnit": "ms"}
    tifffile.imwrite(path, FRAMES, ome=True, metadata=metadata)
    np.testing.assert_allclose(times_of(path), 0.05 * np.arange(12))
    minutes = np.cumsum(np.tile([1.0, 3.0], 6))
    planes = {"DeltaT": minutes.tolist(), "DeltaTUnit": ["min"] * 12}
    tifffile.imwrite(path, FRAMES, ome=True, metadata=metadata | {"Plane": planes})
    np.testing.assert_allclose(times_of(path), 60 * (minutes - 1))


@pytest.mark.slow
@given(
    share=st.floats(0.2, 0.999), kind=st.integers(0, 4), compression=st.sampled_from([None, "lzw"])
)
def test_a_truncated_stack_gives_its_intact_frames_and_a_warning(
    tmp_path_factory, share, kind, compression
):
    path, options = tmp_path_factory.mktemp("tiff") / "a.tif", {"compression": compression}
    if kind == 0:
        tifffile.imwrite(path, BOTH, imagej=True, metadata={"axes": "TCYX"}, **options)
    elif kind == 1:
        write_pages(path, [(frame, {"metadata": None, **options}) for frame in FRAMES])
    else:
        tifffile.imwrite(
            path, FRAMES, **options, **[{}, {"ome": True}, {"metadata": None}][kind - 2]
        )
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    try:
        frames, warnings = read(path, channel=0)
    except fgbg.InputError as error:  # No description says how many frames follow the first.
        assert "single image" in str(error) and (kind in (3, 4) and not compression)
        return
    np.testing.assert_array_equal(frames, FRAMES[: len(frames)])
    assert len(frames) == 12 or "cut short" in warnings


@pytest.mark.parametrize("harm", ["data", "count"])
def test_a_damaged_page_is_named(path, harm):
    tifffile.imwrite(path, FRAMES, compression="lzw")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        page = tiff.pages[5].aspage()
        if harm == "count":
            page.tags["StripByteCounts"].overwrite(0)
        else:
            tiff.filehandle.seek(page.dataoffsets[0] + 200)
            tiff.filehandle.write(imagecodecs.lzw_encode(b"short") + b"\xff" * 900)
    frames, warnings = read(path)
    np.testing.assert_array_equal(frames, FRAMES[[0, 1, 2, 3, 4, 4, *range(6, 12)]])
    assert "frame 5" in warnings
