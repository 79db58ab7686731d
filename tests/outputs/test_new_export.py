"""The example of an export in the contributors' guide works as written, in both commands."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fgbg
from tests.footage import planted, write_video
from tests.live.watching import read_rows

pytestmark = pytest.mark.slow

GUIDE = Path(__file__).parents[2] / "docs/contributing.md"


@pytest.mark.parametrize(
    ("arguments", "folder"),
    [(["separate", "--no-video", "--segment", "30"], "out/walk"), (["watch"], "out")],
)
def test_one_file_and_one_line_add_an_export(tmp_path, arguments, folder):
    outputs = shutil.copytree(Path(fgbg.__file__).parent, tmp_path / "fgbg") / "outputs"
    blocks = dict(re.findall(r"```(python|text)\n(.*?)```", GUIDE.read_text(), re.DOTALL))
    (outputs / "area.py").write_text(blocks["python"])
    registry = (outputs / "registry.py").read_text()
    start = "EXPORTS = {\n"
    (outputs / "registry.py").write_text(registry.replace(start, start + blocks["text"]))
    clip = planted(60, place=lambda frame: 2 * (frame - 35) if 35 <= frame < 55 else None)
    write_video(tmp_path / "walk.mkv", clip.frames)

    command = [sys.executable, "-m", "fgbg", *arguments, "walk.mkv", "--export", "area"]
    subprocess.run([*command, "-o", "out"], cwd=tmp_path, check=True, capture_output=True)

    rows = read_rows(tmp_path / folder, "area.csv")
    assert [int(row["frame"]) for row in rows] == list(range(60))
    true_areas = clip.masks.sum(axis=(1, 2)).tolist()
    assert [int(row["area"]) for row in rows] == pytest.approx(true_areas, rel=0.3)
