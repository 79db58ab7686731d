"""Which pages of a TIFF file belong together, and along what axes they lie."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import TiffPage

from fgbg.core.errors import InputError
from fgbg.io.choice import is_preview
from fgbg.io.tiff.ome import Image, declared_planes, images_of, is_one_of_a_set
from fgbg.io.tiff.pages import Packed, Page, Pages, page_shape

# Formats whose layout tifffile works out from their own records.
_MICROSCOPES = ("ome", "lsm", "stk", "fluoview", "scanimage", "nih", "sis")
# tifffile lists every plane that OME-XML declares, even if the file lacks it.
MAX_MISSING_OME_PLANES = 2_000_000


@dataclass(eq=False)
class Run:
    """Pages of one size, in C order along `axes`. They are too few if the file is cut short."""

    first: TiffPage
    pages: list[Page]
    axes: str
    shape: tuple[int, ...]
    stated: bool = True
    """False for pages that only happen to be alike."""
    image: Image | None = None
    """What OME says of it."""
    in_part: bool = False
    """Whether other files hold more of its times."""

    @property
    def form(self) -> tuple[Any, ...]:
        return _form(self.first)


def runs_of(pages: Pages) -> list[Run]:
    """Group a file's pages into runs, by a microscope's records if it has usable ones."""
    is_special = any(getattr(pages.tiff, f"is_{kind}") for kind in _MICROSCOPES)
    if is_special and (len(pages) > 1 or pages.tiff.is_stk):
        planes = declared_planes(pages.tiff.ome_metadata or "")
        if planes - len(pages) > MAX_MISSING_OME_PLANES:
            raise InputError(
                f"{pages.path} declares {planes:,} planes but holds {len(pages):,}; the limit is "
                f"{MAX_MISSING_OME_PLANES:,} missing planes. Export it again as one file."
            )
        with suppress(Exception):  # If the records are damaged, the pages may still be good.
            if runs := _microscope_runs(pages):
                return runs
    return _plain_runs(pages)


def _form(page: TiffPage) -> tuple[Any, ...]:
    return page_shape(page), page.dtype, page.is_reduced


def _plain_runs(pages: Pages) -> list[Run]:
    """Those that a description states, and between them the pages of each size."""
    runs: list[Run] = []
    loose: dict[tuple[Any, ...], Run] = {}
    number = 0
    while number < len(pages):
        page = pages.parsed(number)
        if page and (layout := _described_layout(page)) and math.prod(layout[1]) > 1:
            members, number = _following(pages, page, number, math.prod(layout[1]))
            runs.append(Run(page, members, *layout))
            loose.clear()
            continue
        if page and _form(page) not in loose:
            runs.append(loose.setdefault(_form(page), Run(page, [], "I", (0,), stated=False)))
        # A page whose tags are damaged keeps its place among the largest.
        largest = max(loose.values(), key=lambda run: run.first.size, default=None)
        if run := loose[_form(page)] if page else largest:
            run.pages.append(number)
            run.shape = (len(run.pages),)
        number += 1
    return runs


def _following(pages: Pages, first: TiffPage, number: int, count: int) -> tuple[list[Page], int]:
    """Up to `count` pages from `first`, which is page `number`, and the number after them."""
    if _is_packed(pages, first, number, count):
        held = (pages.tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
        second = pages.parsed(number + 1)
        all_listed = second is None or second.dataoffsets[0] == first.dataoffsets[0] + first.nbytes
        packed: list[Page] = [Packed(first, place) for place in range(min(count, held))]
        return packed, number + (count if all_listed else 1)
    if number + count == len(pages) and (last := pages.parsed(-1)) and _form(last) == _form(first):
        return list(range(number, len(pages))), len(pages)
    members: list[Page] = []
    while number < len(pages) and len(members) < count:
        page = pages.parsed(number)
        if not (page and _is_thumbnail(page, first)):
            members.append(number)
        number += 1
    return members, number


def _is_thumbnail(page: TiffPage, main: TiffPage) -> bool:
    small = is_preview(page_shape(page)[1:3], page_shape(main)[1:3])
    return _form(page) != _form(main) and (page.is_reduced or small)


def _is_packed(pages: Pages, first: TiffPage, number: int, count: int) -> bool:
    """Large or cut stacks list only their first page, and the others follow its bytes."""
    if not first.is_final:
        return False
    start, following = first.dataoffsets[0], pages.next_offset(first)
    if first.offset > start or (following and following < start + count * first.nbytes):
        return False
    second = pages.parsed(number + 1)
    if second is None or _form(second) != _form(first) or second.description:
        return True
    return second.dataoffsets[0] == start + first.nbytes


def _described_layout(page: TiffPage) -> tuple[str, tuple[int, ...]] | None:
    """The axes along which pages lie and their sizes, by ImageJ's or tifffile's description."""
    with suppress(ValueError, TypeError, KeyError):
        if about := imagej_facts(page):
            order = about.get("order", "czt").upper()[::-1]
            sizes = {"C": "channels", "Z": "slices", "T": "frames"}
            shape = tuple(int(about.get(sizes[letter], 1)) for letter in order)
            images = int(about.get("images", math.prod(shape)))
            if page.samplesperpixel > 1 and page.axes[0] == "S" and "channels" in about:
                return _leading(page, order + "YX", (*shape, page.imagelength, page.imagewidth))
            return (order, shape) if math.prod(shape) == images else ("I", (images,))
        if page.description.startswith("{"):
            about = json.loads(page.description)
            shape = tuple(map(int, about["shape"]))
            return _leading(page, str(about.get("axes", "")).upper(), shape)
    return None


def imagej_facts(page: TiffPage) -> dict[str, Any]:
    lines = page.description.splitlines() if page.description.startswith("ImageJ=") else []
    return dict(line.split("=", 1) for line in lines if "=" in line)


def _leading(page: TiffPage, axes: str, shape: Sequence[int]) -> tuple[str, tuple[int, ...]]:
    """An array's axes, without those that lie inside each page."""
    axes = axes if len(axes) == len(shape) else "Q" * len(shape)
    for count in range(len(shape)):
        if math.prod(shape[count:]) == page.size:
            return axes[:count], tuple(shape[:count])
    return "I", (math.prod(shape) // page.size,)


def _microscope_runs(pages: Pages) -> list[Run]:
    tiff = pages.tiff
    found = [series for series in tiff.series if series.kind in _MICROSCOPES]
    images = images_of(tiff.ome_metadata or "")
    runs = []
    for number, series in enumerate(found):
        first = series.keyframe
        axes, shape = _leading(first, series.axes, series.shape)
        members: list[Page] = list(series)
        if series.is_truncated:
            members = [Packed(first, place) for place in range(math.prod(shape))]
        named = (image for image in images if image.name == series.name)
        image = images[number] if len(images) == len(found) else next(named, None)
        run = Run(first, members, axes, shape, image=image)
        if any(page is not None for page in members):
            runs.append(_own_part(run) if is_one_of_a_set(tiff.ome_metadata or "") else run)
    return runs


def _own_part(run: Run) -> Run:
    """Without the channels, depths and times that the other files of an OME set hold."""
    here = np.reshape([page is not None for page in run.pages], run.shape)
    kept = [np.unique(indices) for indices in np.nonzero(here)] if run.shape else []
    numbers = np.arange(here.size).reshape(run.shape)[np.ix_(*kept)]
    times = kept[run.axes.index("T")].tolist() if "T" in run.axes else [0]
    image = run.image and run.image._replace(stamps=[])
    if run.image and len(run.image.stamps) > times[-1]:
        image = run.image._replace(stamps=[run.image.stamps[time] for time in times])
    in_part = "T" in run.axes and len(times) < run.shape[run.axes.index("T")]
    members = [run.pages[number] for number in numbers.flat]
    return Run(run.first, members, run.axes, numbers.shape, image=image, in_part=in_part)
