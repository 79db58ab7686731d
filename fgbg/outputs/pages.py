"""Rendering of the HTML pages. Each page is a single file that needs no network."""

import base64
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from fgbg.core.files import format_bytes
from fgbg.core.text import format_count, format_measure

# The HTML tag that marks a page as written by fgbg, and therefore as safe to replace.
SIGNATURE = '<meta name="generator" content="fgbg">'


def write_page(template: str, path: Path, **values: Any) -> None:
    """Render an HTML template with these values, and write it to `path`."""
    page = (
        _jinja_environment().get_template(f"{template}.html").render(signature=SIGNATURE, **values)
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _format_percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%" if fraction < 1 else f"{100 * fraction:,.0f}%"


def _format_cell(value: Any) -> str:
    """Format a value of a table. A measurement has at most two decimals, and NaN is a dash."""
    if not isinstance(value, float):
        return str(value)
    return format_measure(value) if not abs(value) >= 1 else f"{value:,.2f}".rstrip("0").rstrip(".")


def format_time(seconds: float, digits: int = 1) -> str:
    """Format seconds as M:SS or H:MM:SS, with this many decimal places."""
    minutes, remainder = divmod(round(seconds * 10**digits), 60 * 10**digits)
    prefix = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    width = digits + 3 if digits else 2
    return f"{prefix}:{remainder / 10**digits:0{width}.{digits}f}"


def data_url(jpeg: bytes) -> str:
    return f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"


@cache
def _jinja_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fgbg.outputs"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        data_url=data_url,
        percent=_format_percent,
        bytes=format_bytes,
        time=format_time,
        datetime=lambda text: f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M:%S %Z}".strip(),
        duration=lambda seconds: f"{seconds:.1f} s" if seconds < 60 else format_time(seconds, 0),
        count_of=format_count,
        region=lambda region: region if isinstance(region, str) else ",".join(map(str, region)),
        count="{:,}".format,
        measure=format_measure,
        cell=_format_cell,
        link=lambda name: quote(name, safe="", errors="surrogateescape"),
    )
    return environment
