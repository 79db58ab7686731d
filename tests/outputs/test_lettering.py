"""Names in any script, in plots and videos. `.ci/run` installs fonts for Chinese and Hindi."""

import json
import shutil
import subprocess
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from fgbg.outputs.lettering import text_image

pytestmark = pytest.mark.slow

# No font has a glyph for a code point that Unicode will never assign.
UNDRAWABLE = "\ufdd0\ufdd1"


def require_font(text):
    pattern = f":charset={ord(text[0]):x}"
    if not shutil.which("fc-list") or not subprocess.check_output(["fc-list", pattern]):
        pytest.skip(f"fontconfig knows no font that has {text}")


def pictures(command, walk, name):
    """Return a plot and a video frame that show a line of this name, and the run's warnings."""
    flags = ("--line", f"{name}=5,5,5,40", "--outline", "--export", "plots", "--json")
    warnings = json.loads(command("separate", walk, *flags).out)["warnings"]
    with av.open("outputs/walk/side_by_side.mp4") as video:
        frame = next(video.decode(video=0)).to_ndarray(format="gray")
    return np.array(Image.open("outputs/walk/plots/paths.png")), frame, warnings


@pytest.mark.parametrize("name", ["大门", "कम"])
def test_each_letter_has_its_own_glyph(command, walk, name):
    """If the letters were drawn as missing-glyph boxes, the reversed name would look the same."""
    require_font(name)
    plot, frame, warnings = pictures(command, walk, name)
    other_plot, other_frame, _ = pictures(command, walk, name[::-1])
    assert not warnings
    assert not np.array_equal(plot, other_plot) and not np.array_equal(frame, other_frame)
    # Some viewers cannot show a fallback font that is embedded, so its text is drawn as outlines.
    assert Path("outputs/walk/plots/paths.pdf").read_bytes().count(b"/FontFile") == 1


@pytest.mark.parametrize("word", ["क्ष", "ببب"])
def test_letters_that_join_are_narrower_than_apart(word):
    require_font(word)
    apart = "\u200c".join(word).replace("\u200c्", "्")
    assert text_image(word).shape[1] < 0.85 * text_image(apart).shape[1]


def test_a_name_that_no_font_has_gets_a_stand_in_and_a_warning(command, walk):
    plot, frame, (warning,) = pictures(command, walk, UNDRAWABLE)
    assert '"line #1"' in warning and "Install a font" in warning
    assert UNDRAWABLE in Path("outputs/walk/report.html").read_text("utf-8")
    expected_plot, expected_frame, _ = pictures(command, walk, "line #1")
    np.testing.assert_array_equal(plot, expected_plot)
    np.testing.assert_array_equal(frame, expected_frame)


def test_the_video_alone_warns_of_a_stand_in(command, walk):
    result = command("separate", walk, "--zone", f"{UNDRAWABLE}=5,5,9,9", "--outline")
    assert '"zone #1"' in result.err
