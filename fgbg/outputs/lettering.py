"""Drawing of users' names in any script, with the fonts that are installed.

matplotlib finds the fonts and shapes the text. It is imported on first use, since that is slow.
"""

import logging
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from fgbg.analytics.markings import Markings
from fgbg.core.diagnostics import Diagnostics
from fgbg.outputs.panels import MAX_SIDE

# This font comes with matplotlib. It has Latin, Greek, Cyrillic, Hebrew and Arabic letters.
BASE_FONT = "DejaVu Sans"
CLASS_STAND_IN = "object"
# The height of a line of text in a video.
LINE_PIXELS = 20
# The distance from the top of a line of text to its baseline.
BASELINE_PIXELS = 14
FONT_PIXELS = 13

# matplotlib's settings and font list are global, and a worker on Dask may draw on several threads.
_LOCK = threading.RLock()


@contextmanager
def using_matplotlib() -> Iterator[None]:
    """Give this thread sole use of matplotlib, and silence its notes about its font cache."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with _LOCK:
        yield


def drawable_names(markings: Markings, classes: Iterable[str] = ()) -> dict[str, str]:
    """Map the names of lines, zones and classes to themselves, or to stand-ins if no font fits."""
    stand_ins = dict.fromkeys(classes, CLASS_STAND_IN)
    stand_ins |= {line.name: f"line #{number}" for number, line in enumerate(markings.lines, 1)}
    stand_ins |= {zone.name: f"zone #{number}" for number, zone in enumerate(markings.zones, 1)}
    return {name: name if font_families(name) else other for name, other in stand_ins.items()}


def warn_of_stand_ins(names: dict[str, str], diagnostics: Diagnostics) -> None:
    """Warn of each name that `drawable_names` replaced."""
    for name, shown in names.items():
        if shown != name:
            diagnostics.warn(
                f'No installed font can draw the name {name}, so pictures show "{shown}" instead. '
                "Install a font for its script, such as one of the Noto fonts, and run again."
            )


@lru_cache(maxsize=256)
def font_families(text: str) -> tuple[str, ...]:
    """Return font families that together have every glyph of the text, or () if there are none."""
    with using_matplotlib():
        from matplotlib import font_manager

        letters = {letter for letter in text if _needs_glyph(letter)}
        missing = letters - _covered_by_family(BASE_FONT, letters)
        if not missing:
            return (BASE_FONT,)
        families = []
        for path, family in _candidate_fonts(missing):
            # matplotlib's cached font list lacks any font that was installed since it was made.
            font_manager.fontManager.addfont(path)
            if covered := _covered_by_family(family, missing):
                families.append(family)
                missing -= covered
            if not missing:
                break
    # The base font comes last, so that a joined script is not split between two fonts.
    return () if missing else (*families, BASE_FONT)


def _needs_glyph(letter: str) -> bool:
    """Return False for joiners, direction marks and variation selectors, which are not drawn."""
    is_selector = "VARIATION SELECTOR" in unicodedata.name(letter, "")
    return unicodedata.category(letter) not in ("Cc", "Cf") and not is_selector


def _covered_by_family(family: str, letters: set[str]) -> set[str]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    charmap = get_font(findfont(FontProperties(family=[family]))).get_charmap()
    return {letter for letter in letters if ord(letter) in charmap}


def _candidate_fonts(letters: set[str]) -> list[tuple[str, str]]:
    """Return the path and family of each installed font with any of the letters, best first."""
    from matplotlib.font_manager import findSystemFonts
    from matplotlib.ft2font import FT2Font

    ranked = []
    for path in findSystemFonts():
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):  # The file is damaged or is no outline font.
            continue
        family = font.family_name
        # A "last resort" font has a box for every character.
        if font.scalable and "lastresort" not in family.lower().replace(" ", ""):
            count = sum(font.get_char_index(ord(letter)) > 0 for letter in letters)
            ranked.append(
                (-count, "Sans" not in family, font.style_name != "Regular", path, family)
            )
    return [(path, family) for count, _, _, path, family in sorted(ranked) if count]


@lru_cache(maxsize=256)
def text_image(text: str) -> np.ndarray:
    """Draw a line of text for a video, as its coverage from 0 to 1, `LINE_PIXELS` high."""
    with using_matplotlib():
        from matplotlib.backends.backend_agg import RendererAgg
        from matplotlib.font_manager import FontProperties

        font = FontProperties(family=list(font_families(text)), size=FONT_PIXELS)
        width, _, _ = RendererAgg(1, 1, 72).get_text_width_height_descent(text, font, False)
        renderer = RendererAgg(min(round(width) + 2, MAX_SIDE), LINE_PIXELS, 72)
        renderer.draw_text(renderer.new_gc(), 1, BASELINE_PIXELS, text, font, 0)
        return np.asarray(renderer.buffer_rgba())[..., 3] / np.float32(255)
