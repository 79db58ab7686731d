"""The HTML pages. Each is one file that needs no network."""

import base64
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from fgbg.files import bytes_text

# Every page carries this, by which fgbg knows that it may replace one.
SIGNATURE = '<meta name="generator" content="fgbg">'
# Bars in the strip of activity over time.
ACTIVITY_BARS = 600


def write_page(template: str, path: Path, **values: Any) -> None:
    page = _environment().get_template(f"{template}.html").render(signature=SIGNATURE, **values)
    path.write_text(page, encoding="utf-8", errors="replace")


def activity_outline(times: np.ndarray, areas: np.ndarray) -> str:
    """An SVG path, in a box of 1000 × 100, of the largest area in each stretch of time."""
    edges = np.unique(np.linspace(0, len(times), ACTIVITY_BARS + 1).astype(int))
    heights = 100 - 96 * np.maximum.reduceat(areas, edges[:-1]) / max(areas.max(), 1)
    ends = 1000 * (times[np.minimum(edges[1:], len(times) - 1)] - times[0]) / np.ptp(times)
    steps = "".join(f"V{y:.0f}H{x:.1f}" for x, y in zip(ends, heights, strict=True))
    return f"M0 100{steps}V100Z"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 1 else f"{100 * share:,.0f}%"


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{hours}:{tenths / 10:04.1f}"


def _embedded(image: bytes) -> str:
    kind = "png" if image.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fgbg.outputs"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        embedded=_embedded,
        percent=percent,
        bytes=bytes_text,
        clock=_clock,
        count="{:,}".format,
        link=lambda name: quote(name, safe="", errors="surrogateescape"),
    )
    return environment
