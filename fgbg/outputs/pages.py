"""The HTML pages. Each is one file that needs no network."""

import base64
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from fgbg.core.files import format_bytes

# Every page carries this, by which fgbg knows that it may replace one.
SIGNATURE = '<meta name="generator" content="fgbg">'


def write_page(template: str, path: Path, **values: Any) -> None:
    page = _environment().get_template(f"{template}.html").render(signature=SIGNATURE, **values)
    path.write_text(page, encoding="utf-8", errors="replace")


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 1 else f"{100 * share:,.0f}%"


def clock(seconds: float, digits: int = 1) -> str:
    minutes, rest = divmod(round(seconds * 10**digits), 60 * 10**digits)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{hours}:{rest / 10**digits:0{digits + 2 + bool(digits)}.{digits}f}"


def _embedded(image: bytes) -> str:
    kind = "png" if image.startswith(b"\x89PNG") else "svg+xml" if image[:1] == b"<" else "jpeg"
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
        bytes=format_bytes,
        clock=clock,
        dated=lambda text: f"{datetime.fromisoformat(text):%Y-%m-%d %H:%M:%S %Z}".strip(),
        duration=lambda seconds: f"{seconds:.1f} s" if seconds < 60 else clock(seconds, 0),
        counted=lambda count, word: f"{count:,} {word}{'s' * (count != 1)}",
        region=lambda one: one if isinstance(one, str) else ",".join(map(str, one)),
        count="{:,}".format,
        measure=lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}",
        link=lambda name: quote(name, safe="", errors="surrogateescape"),
    )
    return environment
