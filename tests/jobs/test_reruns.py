"""A rerun replaces only what fgbg wrote from the same input, and reports what it removed."""

import json
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest

from fgbg.io import identity
from fgbg.io.identity import identify_input, is_same_input
from tests.footage import contents, planted

pytestmark = pytest.mark.slow

OUT, QUICK = Path("outputs/walk"), ("--no-video", "--rank", "2")


def write_old_manifest(folder, masks):
    """Rewrite a manifest as releases without checksums wrote it, for this many masks."""
    origin = json.loads((folder / ".fgbg.json").read_text())["input"]
    entries = sorted(entry.name for entry in folder.glob("[a-z]*"))
    written = [[name, 1] for name in entries if name != "masks"]
    stored = {
        "origin": [origin["place_and_beginning"], "0" * 24],
        "content": [origin["content"], origin["size"]],
        "entries": entries,
        "written": [*written, ["masks/000000.png", masks]],
    }
    (folder / ".fgbg.json").write_text(json.dumps(stored))


def edit(path):
    """Change a file's last byte, keeping its size and its time, and return the new content."""
    status, data = path.stat(), path.read_bytes()
    path.write_bytes(data := data[:-1] + bytes([data[-1] ^ 1]))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    return data


def test_the_users_files_among_the_masks_stay_and_block_nothing(command, walk):
    command("separate", walk, *QUICK, "--export", "masks,events", "--end", "20")
    mine = dict.fromkeys(["20240101.png", "000025.png", "000003.tif", "a/note.txt"], b"mine")
    (OUT / "masks/a/empty").mkdir(parents=True)
    for name, data in mine.items():
        (OUT / "masks" / name).write_bytes(data)
    stderr = command("separate", walk, *QUICK, "--start", "5").err
    assert "events.csv, 20 files of masks/*" in stderr and "frames 0 to 19" in stderr
    assert contents(OUT / "masks") == mine and (OUT / "masks/a/empty").is_dir()
    assert "000025.png" in command("separate", walk, *QUICK, "--export", "masks", code=1).err
    command("separate", walk, *QUICK, "--export", "masks", "--end", "9")
    assert len(contents(OUT / "masks")) == 9 + len(mine)
    command("separate", walk, *QUICK, "--export", "masks", "--overwrite")
    assert contents(OUT / "kept-1") == {"masks/000025.png": b"mine"}
    assert len(contents(OUT / "masks")) == 30 + len(mine) - 1


def test_folders_keep_their_permissions(command, walk):
    command("separate", walk, *QUICK, "--export", "masks", "--end", "5")
    modes = {OUT: 0o2750, OUT / "masks": 0o700}
    for folder, mode in modes.items():
        folder.chmod(mode)
    command("separate", walk, *QUICK, "--export", "masks", "--end", "5")
    assert {folder: stat.S_IMODE(folder.stat().st_mode) for folder in modes} == modes


def test_a_linked_export_is_neither_followed_nor_replaced(command, walk):
    command("separate", walk, *QUICK, "--export", "masks", "--end", "5")
    (OUT / "masks").rename("elsewhere")
    (OUT / "masks").symlink_to(Path("elsewhere").absolute())
    assert "did not write" in command("separate", walk, *QUICK, "--export", "masks", code=1).err
    command("separate", walk, *QUICK)
    assert len(contents(Path("elsewhere"))) == 5 and (OUT / "masks").is_symlink()


@pytest.mark.parametrize("second", ["b", "a"])
def test_inputs_that_begin_and_end_with_black_are_distinguished(command, second):
    def save(folder, seed):
        Path(folder).mkdir(exist_ok=True)
        np.save(f"{folder}/x.npy", np.pad(planted(8, seed=seed).frames, [(90, 90), (0, 0), (0, 0)]))
        return Path(folder, "x.npy")

    command("separate", save("a", 0), *QUICK, "--start", "90", "--end", "98")
    assert "another input" in command("separate", save(second, 1), code=1).err


@pytest.mark.parametrize("blocks", [4, 2**14])
def test_an_input_that_grew_or_moved_is_the_same(tmp_path, monkeypatch, blocks):
    monkeypatch.setattr(identity, "_MAX_BLOCKS", blocks)
    files, rng = [tmp_path / name for name in "abc"], np.random.default_rng(0)
    for file in files:
        file.write_bytes(rng.bytes(300_000))
    earlier = identify_input(tmp_path, files[:2])
    assert is_same_input(earlier, identify_input(tmp_path / "moved", files[:2]), files[:2])
    assert is_same_input(earlier, identify_input(tmp_path, files), files)
    files[1].write_bytes(rng.bytes(300_000))
    assert not is_same_input(earlier, identify_input(tmp_path, files), files)


def test_a_rerun_of_one_input_updates_the_index(command):
    for name in "ab":
        np.save(f"{name}.npy", planted(12).frames)
    command("separate", "a.npy", "b.npy", "c.npy", "d.npy", *QUICK, code=3)
    np.save("c.npy", planted(13).frames)
    command("separate", "c.npy", *QUICK)
    command("separate", "a.npy", *QUICK, "--end", "7")
    page = Path("outputs/index.html").read_text()
    for name, frames in {"a": 7, "b": 12, "c": 13}.items():
        assert f">{name}</a></td>\n<td>{frames}</td>" in page
    assert page.count("failed") == 1 and "d.npy does not exist" in page


def test_reconstruct_replaces_only_its_earlier_frames(command, walk):
    command("separate", walk, *QUICK, "--end", "9")
    command("reconstruct", OUT, "-o", "frames")
    Path("frames/20240101.png").write_text("mine")
    assert "4 files of *.png" in command("reconstruct", OUT, "-o", "frames", "--end", "5").err
    assert Path("frames/20240101.png").read_text() == "mine"


@pytest.mark.parametrize("rerun_flags", [(), ("--export", "masks,tracks", "--overwrite")])
def test_edited_results_are_kept_through_every_later_run(command, walk, rerun_flags):
    command("separate", walk, *QUICK, "--export", "masks,tracks")
    edited = {name: edit(OUT / name) for name in ("tracks.csv", "masks/000004.png", "report.html")}
    stderr = command("separate", walk, *QUICK, *rerun_flags).err
    assert f"been edited are kept in {OUT / 'kept-1'}: masks/000004.png, report.html, " in stderr
    report = edit(OUT / "report.html")
    command("separate", walk, *QUICK, *rerun_flags)
    assert "kept" not in command("separate", walk, *QUICK, *rerun_flags).err
    assert contents(OUT / "kept-1") == edited
    assert contents(OUT / "kept-2") == {"report.html": report}


def test_a_copied_folder_does_not_count_as_edited(command, walk):
    command("separate", walk, *QUICK, "--export", "masks")
    shutil.copytree(OUT, "copy/walk", copy_function=shutil.copyfile)
    command("separate", walk, "--no-video", "--rank", "3", "-o", "copy")
    assert not list(Path("copy/walk").glob("kept*"))


def test_results_without_checksums_are_kept_unless_the_new_files_are_identical(command, walk):
    command("separate", walk, *QUICK, "--export", "masks,tracks")
    write_old_manifest(OUT, masks=30)
    (OUT / "masks/000040.png").write_text("mine")
    expected = {"masks/000004.png": edit(OUT / "masks/000004.png")}
    expected |= {name: (OUT / name).read_bytes() for name in ("tracks.csv", "tracks.npz")}
    stderr = command("separate", walk, *QUICK, "--export", "masks").err
    assert "may have been edited" in stderr and "Removed" not in stderr
    kept = contents(OUT / "kept-1")
    assert {name: data for name, data in kept.items() if "report" not in name} == expected
    assert (OUT / "masks/000040.png").read_text() == "mine"


def test_sweep_and_reconstruct_keep_edited_results(command, walk):
    command("separate", walk, *QUICK, "--end", "5")
    for arguments, result, kept in [
        (("sweep", walk, "--ranks", 2, "-o", "."), "walk-sweep/sweep.csv", "*/kept-1/sweep.csv"),
        (("reconstruct", OUT, "-o", "all"), "all/000002.png", "all/kept-1/000002.png"),
        (("reconstruct", OUT, "--frame", 2, "-o", "one.png"), "one.png", "one.kept-1.png"),
    ]:
        command(*arguments)
        assert "kept" not in command(*arguments, "--overwrite").err
        edited = edit(Path(result))
        assert "kept-1" in command(*arguments, "--overwrite").err
        assert [path.read_bytes() for path in Path().glob(kept)] == [edited]


def test_an_edited_index_is_kept(command):
    for name in "ab":
        np.save(f"{name}.npy", planted(8).frames)
    command("separate", "a.npy", "b.npy", *QUICK)
    assert "kept" not in command("separate", "a.npy", *QUICK).err
    page = Path("outputs/index.html")
    page.write_bytes(edited := page.read_bytes().replace(b">a<", b">North gate<"))
    assert "kept as index.kept-1.html" in command("separate", "a.npy", "b.npy", *QUICK).err
    assert [path.read_bytes() for path in Path("outputs").glob("*kept*")] == [edited]
