"""Rendering of the HTML pages. Each page is a single file that needs no network."""

import base64
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from fgbg.core.files import format_bytes
from fgbg.core.text import format_count

# This tag marks a page as written by fgbg, and therefore as safe to replace.
SIGNATURE = '<meta name="generator" content="fgbg">'


def write_page(template: str, path: Path, **values: Any) -> None:
    page = _environment().get_template(f"{template}.html").render(signature=SIGNATURE, **values)
    path.write_text(page, encoding="utf-8", errors="replace")


def _format_percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%" if fraction < 1 else f"{100 * fraction:,.0f}%"


def format_time(seconds: float, digits: int = 1) -> str:
    """Format seconds as M:SS or H:MM:SS, with this many decimal places."""
    minutes, remainder = divmod(round(seconds * 10**digits), 60 * 10**digits)
    prefix = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    width = digits + 3 if digits else 2
    return f"{prefix}:{remainder / 10**digits:0{width}.{digits}f}"


def _data_url(image: bytes) -> str:
    """Return a data URL for an encoded PNG, SVG or JPEG image."""
    if image.startswith(b"\x89PNG"):
        subtype = "png"
    elif image.startswith(b"<"):
        subtype = "svg+xml"
    else:
        subtype = "jpeg"
    return f"data:image/{subtype};base64,{base64.b64encode(image).decode()}"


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
        data_url=_data_url,
        percent=_format_percent,
        bytes=format_bytes,
        time=format_time,
        datetime=lambda text: f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M:%S %Z}".strip(),
        duration=lambda seconds: f"{seconds:.1f} s" if seconds < 60 else format_time(seconds, 0),
        count_of=format_count,
        region=lambda region: region if isinstance(region, str) else ",".join(map(str, region)),
        count="{:,}".format,
        measure=lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}",
        link=lambda name: quote(name, safe="", errors="surrogateescape"),
    )
    return environment
