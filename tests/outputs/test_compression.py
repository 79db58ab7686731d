"""The factors' file, their size in every command, and the comparison of backgrounds."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import f_measure, planted

PARTS = ("factors", "detail", "modes", "colour", "light_and_shift", "masks", "other")


def run(command, *arguments):
    return json.loads(command(*arguments, "--json").out)


@pytest.mark.slow
@pytest.mark.parametrize("fit", [(), ("--no-detail",), ("--no-detail", "--fit-frames", "all")])
def test_every_command_gives_the_size_of_the_factors_file_and_one_error(command, fit):
    frames = planted(24, (144, 176), gain=np.linspace(1, 0.8, 24)).frames
    np.save("a.npy", frames)
    summary = run(command, "separate", "a.npy", "--rank", 9, "--export", "factors", *fit)
    (row,) = run(command, "sweep", "a.npy", "--ranks", 9, *fit)["rows"]
    sizes, comparison = summary["bytes"], summary["comparison"]
    on_disk = Path("outputs/a/factors.npz").stat().st_size
    assert sizes["factors"] == row["factor_bytes"] == on_disk
    assert run(command, "info", "outputs/a")["bytes"]["factors"] == on_disk
    whole = Path("outputs/a/background.npz").stat().st_size
    assert sum(sizes[part] for part in PARTS) == row["model_bytes"] == whole

    z, compared = np.load("outputs/a/factors.npz"), comparison["frames"]
    assert sorted(z) == ["D", "U", "V", "offset", "scale", "timestamps"]
    rebuilt = z["offset"] + z["scale"] * np.einsum("lr,mr,nr->lmn", z["D"], z["U"], z["V"])
    error = np.median(np.abs(frames - rebuilt)[compared], axis=(1, 2)).mean()
    assert comparison["factors"]["error"] == row["error"] == pytest.approx(error, abs=0.01)
    assert comparison["model"]["error"] == row["model_error"]


@pytest.mark.parametrize("scale", [1, 257, 1 / 255])
@pytest.mark.slow
def test_a_temporal_median_is_as_good_as_the_model_only_in_steady_light(command, scale):
    errors = []
    for name, gain in (("steady", 1), ("fading", np.linspace(1, 0.5, 30))):
        frames = planted(gain=gain, noise=2).frames.astype(float) * scale
        np.save(f"{name}.npy", frames.astype({1: "u1", 257: "u2"}.get(scale, "f8")))
        comparison = run(command, "separate", f"{name}.npy", "--no-video")["comparison"]
        errors.append([comparison[kind]["rms_error"] for kind in ("model", "median")])
    assert [*errors[0], errors[1][0]] == pytest.approx([2, 2, 2], abs=0.4)  # The planted noise.
    assert errors[1][1] > 15


def test_part_of_a_source_is_compared_with_its_share_of_the_bytes(command, walk):
    summary = run(command, "separate", walk, "--end", 10, "--no-video")
    sizes, selected = summary["bytes"], summary["selected_bytes"]
    assert sizes["source"] == walk.stat().st_size
    assert selected == round(sizes["source"] / 3)
    page = Path("outputs/walk/report.html").read_text("utf-8")
    assert f"{100 * sizes['factors'] / selected:.3g}% of these frames" in page


@pytest.mark.slow
def test_each_segment_has_its_own_factors(command, walk):
    summary = run(command, "separate", walk, "--segment", 15, "--export", "factors", "--no-video")
    files = sorted(Path("outputs/walk").glob("factors*"))
    assert [file.name for file in files] == [f"factors-000{k}-of-0002.npz" for k in (1, 2)]
    assert sum(file.stat().st_size for file in files) == summary["bytes"]["factors"]
    assert np.load(files[1])["timestamps"][0] == 15 / 25


@pytest.mark.slow
def test_the_plain_fit_saves_no_detail_and_still_finds_objects_in_other_frames(tmp_path):
    clip = planted(30, (240, 320), place=lambda frame: 9 * frame)
    fgbg.separate(clip.frames, 10).model.save(default := tmp_path / "default.npz")
    model = fgbg.separate(clip.frames, 10, detail=False, fit_frames="all").model
    model.save(plain := tmp_path / "plain.npz")
    assert plain.stat().st_size < default.stat().st_size
    assert not np.load(plain)["spare_detail"].any()
    loaded = fgbg.load(plain)
    np.testing.assert_array_equal(loaded.background(7), model.background(7))
    assert f_measure([loaded.apply(frame).mask for frame in clip.frames], clip.masks) > 0.9
    ratio = 10 * (30 + 240 + 320) / (30 * 240 * 320)
    assert f"30 frames of 320×240 at rank 10 in 1 segment, compression ratio {ratio:.3g}" in repr(
        loaded
    )


@pytest.mark.slow
def test_a_sweep_draws_frames_with_their_backgrounds_and_foregrounds(command, walk):
    error = command("sweep", walk, "--frames", "3,30", code=2).err
    assert "--frames 30 is outside the swept frames, 0 to 29" in error
    command("sweep", walk, "--ranks", "2,20", "--frames", "0,9,20", "--export", "plots")
    assert Path("outputs/walk-sweep/plots/frames-by-rank.pdf").read_bytes().startswith(b"%PDF")
    figure = cv2.imread("outputs/walk-sweep/plots/frames-by-rank.png", cv2.IMREAD_GRAYSCALE)
    _, _, boxes, _ = cv2.connectedComponentsWithStats((figure < 250).view(np.uint8))
    pictures = sorted(box[:4] for box in boxes[1:].tolist() if box[4] > 50_000)
    assert len(pictures) == 3 * (1 + 2 + 2)
    levels = [np.median(figure[y : y + h, x : x + w]) for x, y, w, h in pictures]
    assert min(levels[:9]) > 100 > 30 > max(levels[9:])  # The foregrounds are mostly black.
