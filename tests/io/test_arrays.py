"""Arrays with channels, and movies in HDF5 files."""

import json

import h5py
import numpy as np
import pytest

import fgbg
from tests.footage import part, planted
from tests.io.reading import assert_reads, read, separate, times_of

FRAMES, COLOUR = planted(12).frames, planted(12, colour=True).frames


@pytest.mark.parametrize("axis", [1, 3])
def test_an_array_of_two_channels_needs_a_choice(axis):
    both = np.stack([255 - FRAMES, FRAMES], axis)
    with pytest.raises(fgbg.InputError, match="2 channels"):
        fgbg.separate(both)
    np.testing.assert_array_equal(part(fgbg.separate(both, channel=1), "original"), FRAMES)


@pytest.mark.parametrize(
    "choice", [{"channel": 3}, {"series": 1}, {"channel": -1}, {"series": "0"}]
)
def test_an_invalid_channel_or_series_is_refused(choice):
    with pytest.raises(fgbg.OptionError, match=next(iter(choice))):
        fgbg.separate(COLOUR, **choice)


@pytest.mark.slow
def test_every_command_accepts_channel_and_series(command):
    with h5py.File("a.h5", "w") as file:
        file["first"], file["second"] = FRAMES[:5], np.stack([FRAMES * 0, FRAMES], -1)
    listing = "0 (/first, 5 frames of 64×48), 1 (/second, 12 frames of 64×48)"
    assert listing in command("separate", "a.h5", code=1).err
    choice = ("a.h5", "--series", "1", "--channel", "1", "--json")
    assert json.loads(command("info", *choice).out)["frames"] == 12
    assert json.loads(command("separate", *choice, "--no-video").out)["settings"]["series"] == 1
    assert np.abs(fgbg.load("outputs/a").background(0) - planted(12).scene).mean() < 2
    command("sweep", *choice, "--ranks", "2")


@pytest.mark.parametrize("options", [{}, {"chunks": (5, 16, 16), "compression": "gzip"}])
def test_the_movie_is_found_among_other_data_with_its_times(tmp_path, options):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file["mean"], file["shifts"], file["logo"] = FRAMES[0], np.zeros((12, 4, 2)), COLOUR[0]
        file.create_dataset("scan/data", data=FRAMES.astype(">i2"), **options).attrs["fr"] = 4
    assert_reads(tmp_path / "a.nwb", FRAMES)
    np.testing.assert_allclose(times_of(tmp_path / "a.nwb"), np.arange(12) / 4)
    with h5py.File(tmp_path / "a.nwb", "a") as file:
        file["scan/timestamps"] = 9.0 + np.arange(12) ** 2
    np.testing.assert_allclose(times_of(tmp_path / "a.nwb"), np.arange(12) ** 2)


@pytest.mark.parametrize(
    ("order", "attributes"), [((2, 1, 0), {"axes": "xyt"}), ((0, 2, 1), {"MATLAB_class": "uint8"})]
)
def test_stated_axes_are_obeyed(tmp_path, order, attributes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("mov", data=FRAMES.transpose(order)).attrs.update(attributes)
    assert_reads(tmp_path / "a.h5", FRAMES)


def test_a_movie_larger_than_memory_is_read_lazily_with_a_warning_of_gaps(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("mov", (10**8, 48, 64), "u1", chunks=(1, 48, 64))[:12] = FRAMES
    frames, warnings = read(tmp_path / "a.h5", end=12)
    np.testing.assert_array_equal(frames, FRAMES)
    assert "never written" in warnings


def test_damage_and_a_missing_movie_are_reported(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        movie = file.create_dataset("mov", data=FRAMES, chunks=(1, 48, 64), compression="gzip")
        movie.id.write_direct_chunk((3, 0, 0), b"damage")
    assert "frame 3" in read(path)[1]
    data, path = path.read_bytes(), tmp_path / "b.h5"
    path.write_bytes(data[:9000])
    with pytest.raises(fgbg.InputError, match="truncated"):
        separate(path)
    with h5py.File(path, "w") as file:
        file["trace"] = np.zeros(9)
    with pytest.raises(fgbg.InputError, match=r"/trace \(9,\)"):
        separate(path)


def write_virtual(path, file, name):
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    layout[:] = h5py.VirtualSource(file, name, FRAMES.shape)
    with h5py.File(path, "a") as holder:
        holder.create_virtual_dataset("movie", layout)
    return path


@pytest.mark.parametrize(
    ("name", "fault"), [("frames", None), ("other", "no such dataset"), ("few", "too few")]
)
@pytest.mark.parametrize("nested", [False, True])
def test_a_virtual_dataset_is_read_only_if_its_frames_are_there(tmp_path, name, fault, nested):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["frames"], file["few"] = FRAMES, FRAMES[:5]
    path = write_virtual(tmp_path / "a.h5", "part.h5", name)
    path = write_virtual(tmp_path / "b.h5", "a.h5", "movie") if nested else path
    if fault:
        with pytest.raises(fgbg.InputError, match=fault):
            separate(path)
    else:
        np.testing.assert_array_equal(part(fgbg.separate(path), "original"), FRAMES)


@pytest.mark.parametrize("target", ["/entry/frames", "/entry"])
def test_links_to_other_files_are_followed_and_a_broken_one_is_named(tmp_path, target):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["entry/frames"] = FRAMES
        file["entry/again"], file["entry/ring"] = file["entry/frames"], file["entry"]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = h5py.ExternalLink("part.h5", target)
    np.testing.assert_array_equal(part(fgbg.separate(tmp_path / "a.h5"), "original"), FRAMES)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["data"] = h5py.ExternalLink("gone.h5", target)
    with pytest.raises(fgbg.InputError, match=r"gone\.h5, which is not there"):
        separate(tmp_path / "b.h5")


def write_nwb(path, kind, data):
    with h5py.File(path, "w") as file:
        file["acquisition/movie/data"] = data
        file["acquisition/movie/timestamps"] = np.arange(len(data)) / 4
        file["acquisition/movie"].attrs["neurodata_type"] = kind
    return path


@pytest.mark.parametrize(
    ("kind", "frames"),
    [
        ("ImageSeries", FRAMES),
        ("TwoPhotonSeries", FRAMES),
        (np.bytes_("OnePhotonSeries"), FRAMES),
        ("OpticalSeries", COLOUR),
        ("ImageSeries", COLOUR),
    ],
)
def test_an_nwb_image_series_is_stored_as_time_x_y(tmp_path, kind, frames):
    path = write_nwb(tmp_path / "a.nwb", kind, frames.swapaxes(1, 2))
    assert_reads(path, frames)
    np.testing.assert_allclose(times_of(path), np.arange(12) / 4)


@pytest.mark.parametrize("depths", [3, 70])
def test_the_fourth_axis_of_an_nwb_microscope_series_is_depth(tmp_path, depths):
    volume = np.zeros((12, 64, 48, depths), np.uint8)
    volume[..., 2] = FRAMES.swapaxes(1, 2)
    path = write_nwb(tmp_path / "a.nwb", "TwoPhotonSeries", volume)
    assert_reads(path, FRAMES, series=2)
    with pytest.raises(fgbg.InputError, match=f"{depths} series"):
        separate(path)
