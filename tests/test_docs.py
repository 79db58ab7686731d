"""The examples in the README and the docs run as they are written, and the links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import fgbg
from tests.background.test_archive import FORMAT_2
from tests.background.test_modes import FORMAT_3
from tests.footage import planted, write_video

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)
    return [(kind, code) for kind, code in blocks if not code.startswith("make")]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, command, tmp_path):
    """Run them on short stand-in clips. Only the README's coordinates need a large frame."""
    (tmp_path / "data").mkdir()
    count, shape = (12, (408, 760)) if page.name == "README.md" else (30, (64, 80))
    for name in ("campus.mp4", "campus-made-light.mp4", "arena.mp4"):
        frames = planted(
            count, shape, colour=True, place=lambda frame: 2 * frame * shape[1] // 80
        ).frames
        write_video(tmp_path / "data" / name, frames, "libx264", "yuv420p")
    shutil.copy(FORMAT_2, "background.npz")
    names = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(code, names)
        for line in code.splitlines() if kind == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "fgbg"
            command(*arguments)


def test_the_formats_recipe_gives_a_background_with_modes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FORMAT_3, "background.npz")
    names = {}
    for _, code in examples(ROOT / "docs/format.md"):
        exec(code, names)
    np.testing.assert_allclose(names["frame"], fgbg.load(FORMAT_3).background(17), atol=0.1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_link_is_dead(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
