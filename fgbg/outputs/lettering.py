"""Drawing of users' names in any script, with the fonts that are installed."""

import threading
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.ft2font import FT2Font

from fgbg.analytics.markings import Markings
from fgbg.core.diagnostics import Diagnostics
from fgbg.outputs.panels import MAX_SIDE

# The default font for labels, which comes with matplotlib. It has Latin, Greek, Cyrillic, Hebrew
# and Arabic letters.
BASE_FONT = "DejaVu Sans"
# In pixels: the height of a line of text in a video, the depth of its baseline, and the size of its
# font.
LINE_PIXELS, BASELINE_PIXELS, FONT_PIXELS = 16, 12, 13

# matplotlib's settings and font list are global, and several threads may draw.
MATPLOTLIB_LOCK = threading.RLock()


def stand_in_names(
    markings: Markings, classes: Iterable[str], diagnostics: Diagnostics
) -> dict[str, str]:
    """Return a stand-in for each line, zone or class whose name no font can draw, and warn."""
    names = dict.fromkeys(classes, "object")
    names |= {line.name: f"line #{number}" for number, line in enumerate(markings.lines, 1)}
    names |= {zone.name: f"zone #{number}" for number, zone in enumerate(markings.zones, 1)}
    arenas = markings.arenas.names if markings.arenas else []
    names |= {name: f"arena #{number}" for number, name in enumerate(arenas, 1)}
    stand_ins = {name: stand_in for name, stand_in in names.items() if not font_families(name)}
    for name, stand_in in stand_ins.items():
        diagnostics.warn(
            f'No installed font can draw the name {name}, so pictures show "{stand_in}" instead. '
            "Install a font for its script, such as one of the Noto fonts, and run again."
        )
    return stand_ins


@lru_cache(maxsize=256)
def font_families(text: str) -> tuple[str, ...]:
    """Return the base font, after another if that is needed for the text, or () if none will do."""
    with MATPLOTLIB_LOCK:
        base = font_manager.get_font(font_manager.findfont(BASE_FONT))
        missing = [ord(c) for c in text if _needs_glyph(c) and not base.get_char_index(ord(c))]
        if not missing:
            return (BASE_FONT,)
        candidates = []
        # Search the system's font files, because matplotlib's cached list lacks any font that was
        # installed after the list was made.
        for path in font_manager.findSystemFonts():
            # Skip a font file that is damaged or is not an outline font.
            with suppress(OSError, RuntimeError):
                font = FT2Font(path)
                family = font.family_name
                # Skip a "last resort" font, which draws a placeholder box for every character.
                is_usable = font.scalable and "lastresort" not in family.lower().replace(" ", "")
                if is_usable and all(map(font.get_char_index, missing)):
                    candidates.append(
                        ("Sans" not in family, font.style_name != "Regular", family, path)
                    )
        if not candidates:
            return ()
        *_, family, path = min(candidates)
        font_manager.fontManager.addfont(path)
    # The base font comes last, so that a joined script is not split between two fonts.
    return family, BASE_FONT


def _needs_glyph(letter: str) -> bool:
    """Return False for joiners, direction marks and variation selectors, which are not drawn."""
    is_selector = "VARIATION SELECTOR" in unicodedata.name(letter, "")
    return unicodedata.category(letter) not in ("Cc", "Cf") and not is_selector


@lru_cache(maxsize=256)
def text_image(text: str) -> np.ndarray:
    """Draw a line of text for a video, as its coverage from 0 to 1, `LINE_PIXELS` high."""
    with MATPLOTLIB_LOCK:
        font = font_manager.FontProperties(family=list(font_families(text)), size=FONT_PIXELS)
        width, _, _ = RendererAgg(1, 1, 72).get_text_width_height_descent(text, font, False)
        renderer = RendererAgg(min(round(width) + 6, MAX_SIDE), LINE_PIXELS, 72)
        renderer.draw_text(renderer.new_gc(), 3, BASELINE_PIXELS, text, font, 0)
        return np.asarray(renderer.buffer_rgba())[..., 3] / np.float32(255)
