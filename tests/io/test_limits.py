"""A file that declares too much is refused by its header, before its pixels are decoded."""

import io
import json
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

import fgbg
from tests.footage import planted, write_images, write_video

FRAMES = planted(6).frames
SIDE = 25_000


def oversized_image(suffix):
    """Return a small image whose header says 25,000×25,000. Decoding would report damage."""
    image_format = Image.registered_extensions()[suffix]
    Image.fromarray(FRAMES[0]).save(file := io.BytesIO(), image_format)
    data = file.getvalue()
    if suffix == ".png":
        header = b"IHDR" + struct.pack(">II", SIDE, SIDE) + data[24:29]
        return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]
    if suffix == ".pgm":
        return data.replace(b"64 48", b"%d %d" % (SIDE, SIDE))
    if suffix == ".tif":
        with tifffile.TiffFile(io.BytesIO(data)) as tiff:
            tags = [tiff.pages[0].tags[name] for name in ("ImageWidth", "ImageLength")]
        for offset in (tag.valueoffset for tag in tags):
            data = data[:offset] + struct.pack("<H", SIDE) + data[offset + 2 :]
        return data
    layout, sides = {
        ".jpg": (">HH", (48, 64)),
        ".bmp": ("<ii", (64, 48)),
        ".gif": ("<HH", (64, 48)),
        ".jp2": (">II", (48, 64)),
    }[suffix]
    return data.replace(struct.pack(layout, *sides), struct.pack(layout, SIDE, SIDE))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".gif", ".jp2", ".pgm", ".tif"])
def test_an_oversized_image_is_refused_wherever_it_is_given(command, walk, suffix):
    for folder in ("clip/input", "clip/groundtruth", "masks"):
        write_images(Path(folder), FRAMES)
    Path("masks/frame4.png").unlink()
    (huge := Path(f"masks/frame4{suffix}")).write_bytes(oversized_image(suffix))
    for arguments in (
        ("separate", "masks"),
        ("separate", huge),
        ("separate", walk, "--roi", huge),
        ("separate", walk, "--zone", f"door={huge}"),
        ("separate", walk, "--plate", huge),
        ("evaluate", "masks", "clip"),
    ):
        error = command(*arguments, code=1).err
        assert huge.name in error and "the limit is 67,108,864" in error


def test_an_oversized_array_is_refused_wherever_it_is_given():
    huge = np.broadcast_to(np.uint8(0), (10**6, 10**6))
    for call in (
        lambda: fgbg.separate(FRAMES, roi=huge),
        lambda: fgbg.separate(FRAMES, plate=huge),
        lambda: fgbg.Subtractor().apply(huge),
    ):
        with pytest.raises(fgbg.InputError, match="the limit is 67,108,864"):
            call()


@pytest.mark.parametrize(
    ("shape", "chunks", "cause"),
    [
        ((10**12, 48, 64), (1, 48, 64), "1,000,000,000,000 frames; the limit"),
        ((6, 10**9, 48, 64, 1), (1, 1, 48, 64, 1), "1,000,000,000 series; the limit"),
        ((6, 10**10, 48, 64), (1, 1, 48, 64), "10,000,000,000 channels; the limit"),
        ((10**6, 48, 64), (10**6, 48, 64), "blocks of 3.1 GB; the limit"),
    ],
)
def test_an_hdf5_file_that_declares_too_much_is_refused(tmp_path, shape, chunks, cause):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("movie/data", shape, "u1", chunks=chunks, compression="gzip")
        file.create_dataset("movie/timestamps", (10**12,), "f8", chunks=(100,))
    with pytest.raises(fgbg.InputError, match=cause):
        fgbg.separate(tmp_path / "a.h5")


OME = (
    '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    '<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="64" SizeY="48" '
    'SizeT="{}" SizeC="1" SizeZ="1"><TiffData PlaneCount="{}"/></Pixels></Image></OME>'
)


@pytest.mark.parametrize(
    "description",
    [
        f"ImageJ=1.53\nimages={10**12}\nframes={10**12}\n",
        json.dumps({"shape": [10**30, 48, 64]}),
        OME.format(10**12, 6),
        OME.format(6, 10**12),
    ],
    ids=["ImageJ", "tifffile", "OME sizes", "OME planes"],
)
def test_a_tiff_that_declares_too_many_frames_is_refused(tmp_path, description):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, description=description, metadata=None)
    with pytest.raises(fgbg.InputError, match=r"a\.tif declares 1,000,000,000,000.*the limit"):
        fgbg.separate(tmp_path / "a.tif")


def test_a_tiff_with_oversized_tiles_is_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES, tile=(48, 64), compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name in ("TileWidth", "TileLength"):
            tiff.pages[0].tags[name].overwrite(64_000)
    with pytest.raises(fgbg.InputError, match=r"blocks of 4\.1 GB; the limit"):
        fgbg.separate(path)


@pytest.mark.parametrize("count", [10**12, 2**62, 10**30])
def test_an_npy_file_that_declares_more_than_it_holds_is_refused(tmp_path, count):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (count, 48, 64)}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(FRAMES.tobytes())
    with pytest.raises(fgbg.InputError, match="cut short"):
        fgbg.separate(tmp_path / "a.npy")


@pytest.mark.slow
def test_a_video_whose_header_overstates_its_length_is_read(command):
    data = bytearray(write_video(Path("a.avi"), FRAMES).read_bytes())
    for chunk, offset in ((b"avih", 24), (b"strh", 40)):
        struct.pack_into("<I", data, data.index(chunk) + offset, 2**31 - 1)
    Path("a.avi").write_bytes(data)
    result = command("separate", "a.avi", "--json")
    assert json.loads(result.out)["frames"] == 6 and "may be cut short" in result.err
