"""A rerun replaces only what fgbg wrote from the same input, and says what went."""

import hashlib
import json
import stat
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgbg.outputs import identity
from fgbg.outputs.identity import Origin, is_same_input, origin_of
from fgbg.outputs.manifest import Manifest
from tests.footage import contents, planted
from tests.jobs.test_results import publish

OUT, QUICK = Path("outputs/walk"), ("--no-video", "--rank", "2")


def make_older(folder, path):
    """The manifest as the first release wrote it."""

    def digest(*parts):
        return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]

    data = path.read_bytes()
    head, tail = (hashlib.sha256(end).hexdigest() for end in (data[: 2**18], data[-(2**18) :]))
    origin = [digest(str(path.resolve()), head), digest(head, tail, [len(data)])]
    entries = [entry.name for entry in folder.glob("[a-z]*")]
    (folder / ".fgbg.json").write_text(json.dumps({"origin": origin, "entries": entries}))


@pytest.mark.parametrize("older", [False, True])
def test_the_users_files_among_the_masks_stay_and_block_nothing(command, walk, older):
    command("separate", walk, *QUICK, "--export", "masks,events", "--end", "20")
    if older:
        make_older(OUT, walk)
        walk = walk.rename(Path("walk.avi"))
    mine = dict.fromkeys(["20240101.png", "000025.png", "000003.tif", "a/note.txt"], b"mine")
    (OUT / "masks/a/empty").mkdir(parents=True)
    for name, data in mine.items():
        (OUT / "masks" / name).write_bytes(data)
    said = command("separate", walk, *QUICK, "--start", "5").err
    assert "events.csv, 20 files of masks/" in said and "frames 0 to 19" in said
    assert contents(OUT / "masks") == mine and (OUT / "masks/a/empty").is_dir()
    assert "000025.png" in command("separate", walk, *QUICK, "--export", "masks", code=1).err
    command("separate", walk, *QUICK, "--export", "masks", "--end", "9")
    assert len(contents(OUT / "masks")) == 9 + len(mine)
    assert not command("separate", walk, *QUICK, "--export", "masks", "--overwrite").err
    assert len(contents(OUT / "masks")) == 30 + len(mine) - 1


def test_folders_keep_their_permissions(command, walk):
    command("separate", walk, *QUICK, "--export", "masks", "--end", "5")
    modes = {OUT: 0o2750, OUT / "masks": 0o700}
    for folder, mode in modes.items():
        folder.chmod(mode)
    command("separate", walk, *QUICK, "--export", "masks", "--end", "5")
    assert {folder: stat.S_IMODE(folder.stat().st_mode) for folder in modes} == modes


def test_a_name_that_differs_by_case_is_in_the_way_only_where_case_is_ignored(
    tmp_path, monkeypatch
):
    (tmp_path / "x").mkdir()
    (tmp_path / "x/A").write_text("mine")
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"did not write .*A\."):
        patch.setattr("fgbg.outputs.folder.ignores_case", lambda _: True)
        publish(tmp_path / "x", "new")
    if not (tmp_path / "x/a").exists():
        publish(tmp_path / "x", "new")
    assert (tmp_path / "x/A").read_text() == "mine"


@pytest.mark.parametrize(("second", "older"), [("b", False), ("a", False), ("b", True)])
def test_inputs_that_begin_and_end_with_black_are_told_apart(command, second, older):
    def save(folder, seed):
        Path(folder).mkdir(exist_ok=True)
        np.save(f"{folder}/x.npy", np.pad(planted(8, seed=seed).frames, [(90, 90), (0, 0), (0, 0)]))
        return Path(folder, "x.npy")

    command("separate", first := save("a", 0), *QUICK, "--start", "90", "--end", "98")
    if older:
        make_older(Path("outputs/x"), first)
    assert "another input" in command("separate", save(second, 1), code=1).err


@pytest.mark.parametrize("blocks", [4, 2**14])
def test_an_input_that_grew_or_moved_is_the_same(tmp_path, monkeypatch, blocks):
    monkeypatch.setattr(identity, "_MOST_BLOCKS", blocks)
    files, rng = [tmp_path / name for name in "abc"], np.random.default_rng(0)
    for file in files:
        file.write_bytes(rng.bytes(300_000))
    earlier = origin_of(tmp_path, files[:2])
    assert is_same_input(earlier, origin_of(tmp_path / "moved", files[:2]), files[:2])
    assert is_same_input(earlier, origin_of(tmp_path, files), files)
    files[1].write_bytes(rng.bytes(300_000))
    assert not is_same_input(earlier, origin_of(tmp_path, files), files)


@given(
    st.sets(
        st.builds(
            "{}{:0{}}.png".format,
            st.sampled_from(["", "a/", "b/c-"]),
            st.integers(0, 12),
            st.integers(1, 2),
        )
    )
)
def test_a_manifest_gives_back_exactly_the_files_that_were_written(tmp_path_factory, written):
    folder, origin = tmp_path_factory.mktemp("results"), Origin("a", "b", "c", 4)
    Manifest(origin, frozenset(written)).write(folder)
    assert Manifest.read(folder) == (origin, written | {".fgbg.json"})


def test_the_index_follows_a_rerun_of_one_input(command):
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


def test_rebuilt_backgrounds_replace_only_their_like(command, walk):
    command("separate", walk, *QUICK, "--end", "9")
    command("reconstruct", OUT, "-o", "frames")
    Path("frames/20240101.png").write_text("mine")
    assert "4 files of *.png" in command("reconstruct", OUT, "-o", "frames", "--end", "5").err
    assert Path("frames/20240101.png").read_text() == "mine"
