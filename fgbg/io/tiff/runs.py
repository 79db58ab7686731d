"""Group the pages of a TIFF file into stacks, and find the axes along which they lie.

tifffile's own series are used only for microscope formats. For other files they are unreliable
after truncation, when they shrink to the first page or raise an error.
"""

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
from fgbg.io.tiff.ome import OmeImage, declared_planes, is_multi_file, parse_images
from fgbg.io.tiff.pages import ContiguousPage, Page, Pages, page_shape

# Formats whose layout tifffile works out from their own records.
_MICROSCOPE_FORMATS = ("ome", "lsm", "stk", "fluoview", "scanimage", "nih", "sis")
# tifffile lists every plane that OME-XML declares, even if the file lacks it.
MAX_MISSING_OME_PLANES = 2_000_000


@dataclass(eq=False)
class Run:
    """Pages of one size, in C order along `axes`. A truncated file has fewer than `shape` says."""

    first: TiffPage
    pages: list[Page]
    axes: str
    shape: tuple[int, ...]
    is_declared: bool = True
    """Whether metadata declares the run. Otherwise its pages merely share a format."""
    image: OmeImage | None = None
    """The run's OME metadata."""
    is_partial: bool = False
    """Whether other files hold more of the run's time points."""

    @property
    def page_format(self) -> tuple[Any, ...]:
        return _page_format(self.first)


def group_pages(pages: Pages) -> list[Run]:
    """Group a file's pages into runs, by a microscope's records if it has usable ones."""
    is_microscope = any(getattr(pages.tiff, f"is_{kind}") for kind in _MICROSCOPE_FORMATS)
    if is_microscope and (len(pages) > 1 or pages.tiff.is_stk):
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


def _page_format(page: TiffPage) -> tuple[Any, ...]:
    """Return the properties that all the pages of a run share."""
    return page_shape(page), page.dtype, page.is_reduced


def _plain_runs(pages: Pages) -> list[Run]:
    """Return the runs that page descriptions declare, and group other pages by their format."""
    runs: list[Run] = []
    undeclared: dict[tuple[Any, ...], Run] = {}
    number = 0
    while number < len(pages):
        page = pages.parse(number)
        if page and (layout := _described_layout(page)) and math.prod(layout[1]) > 1:
            members, number = _collect_pages(pages, page, number, math.prod(layout[1]))
            runs.append(Run(page, members, *layout))
            undeclared.clear()
            continue
        if page and _page_format(page) not in undeclared:
            runs.append(Run(page, [], "I", (0,), is_declared=False))
            undeclared[_page_format(page)] = runs[-1]
        # A page with damaged tags joins the run with the largest pages, to keep frame numbers.
        largest = max(undeclared.values(), key=lambda run: run.first.size, default=None)
        if run := undeclared[_page_format(page)] if page else largest:
            run.pages.append(number)
            run.shape = (len(run.pages),)
        number += 1
    return runs


def _collect_pages(
    pages: Pages, first: TiffPage, number: int, count: int
) -> tuple[list[Page], int]:
    """Return up to `count` pages from `first`, which is page `number`, and the next page number."""
    if _is_contiguous(pages, first, number, count):
        stored_count = (pages.tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
        second = pages.parse(number + 1)
        all_listed = second is None or second.dataoffsets[0] == first.dataoffsets[0] + first.nbytes
        contiguous: list[Page] = [
            ContiguousPage(first, position) for position in range(min(count, stored_count))
        ]
        return contiguous, number + (count if all_listed else 1)
    if (
        number + count == len(pages)
        and (last := pages.parse(-1))
        and _page_format(last) == _page_format(first)
    ):
        return list(range(number, len(pages))), len(pages)
    members: list[Page] = []
    while number < len(pages) and len(members) < count:
        page = pages.parse(number)
        if not (page and _is_thumbnail(page, first)):
            members.append(number)
        number += 1
    return members, number


def _is_thumbnail(page: TiffPage, main: TiffPage) -> bool:
    small = is_preview(page_shape(page)[1:3], page_shape(main)[1:3])
    return _page_format(page) != _page_format(main) and (page.is_reduced or small)


def _is_contiguous(pages: Pages, first: TiffPage, number: int, count: int) -> bool:
    """Return whether the pixel data of `count` pages follows that of `first` without a gap.

    Large or truncated stacks have tags only for their first page.
    """
    if not first.is_final:
        return False
    start = first.dataoffsets[0]
    next_offset = pages.next_offset(first)
    if first.offset > start or (next_offset and next_offset < start + count * first.nbytes):
        return False
    second = pages.parse(number + 1)
    if second is None or _page_format(second) != _page_format(first) or second.description:
        return True
    return second.dataoffsets[0] == start + first.nbytes


def _described_layout(page: TiffPage) -> tuple[str, tuple[int, ...]] | None:
    """Return the page axes and their sizes that an ImageJ or tifffile description declares."""
    with suppress(ValueError, TypeError, KeyError):
        if metadata := imagej_metadata(page):
            order = metadata.get("order", "czt").upper()[::-1]
            sizes = {"C": "channels", "Z": "slices", "T": "frames"}
            shape = tuple(int(metadata.get(sizes[letter], 1)) for letter in order)
            images = int(metadata.get("images", math.prod(shape)))
            if page.samplesperpixel > 1 and page.axes[0] == "S" and "channels" in metadata:
                return _page_axes(page, order + "YX", (*shape, page.imagelength, page.imagewidth))
            return (order, shape) if math.prod(shape) == images else ("I", (images,))
        if page.description.startswith("{"):
            metadata = json.loads(page.description)
            shape = tuple(map(int, metadata["shape"]))
            return _page_axes(page, str(metadata.get("axes", "")).upper(), shape)
    return None


def imagej_metadata(page: TiffPage) -> dict[str, Any]:
    """Return the key=value lines of an ImageJ description, or nothing for another page."""
    lines = page.description.splitlines() if page.description.startswith("ImageJ=") else []
    return dict(line.split("=", 1) for line in lines if "=" in line)


def _page_axes(page: TiffPage, axes: str, shape: Sequence[int]) -> tuple[str, tuple[int, ...]]:
    """Return an array's axes and their sizes, without the axes that lie within each page."""
    axes = axes if len(axes) == len(shape) else "Q" * len(shape)
    for count in range(len(shape)):
        if math.prod(shape[count:]) == page.size:
            return axes[:count], tuple(shape[:count])
    return "I", (math.prod(shape) // page.size,)


def _microscope_runs(pages: Pages) -> list[Run]:
    """Return a run for each series that tifffile derives from a microscope's metadata."""
    tiff = pages.tiff
    all_series = [series for series in tiff.series if series.kind in _MICROSCOPE_FORMATS]
    images = parse_images(tiff.ome_metadata or "")
    runs = []
    for number, series in enumerate(all_series):
        first = series.keyframe
        axes, shape = _page_axes(first, series.axes, series.shape)
        members: list[Page] = list(series)
        if series.is_truncated:
            members = [ContiguousPage(first, position) for position in range(math.prod(shape))]
        named = (image for image in images if image.name == series.name)
        image = images[number] if len(images) == len(all_series) else next(named, None)
        run = Run(first, members, axes, shape, image=image)
        if any(page is not None for page in members):
            runs.append(_part_in_this_file(run) if is_multi_file(tiff.ome_metadata or "") else run)
    return runs


def _part_in_this_file(run: Run) -> Run:
    """Return a run without the channels, depths and times that other files of an OME set hold."""
    is_present = np.reshape([page is not None for page in run.pages], run.shape)
    kept = [np.unique(indices) for indices in np.nonzero(is_present)] if run.shape else []
    numbers = np.arange(is_present.size).reshape(run.shape)[np.ix_(*kept)]
    times = kept[run.axes.index("T")].tolist() if "T" in run.axes else [0]
    image = run.image and run.image._replace(stamps=[])
    if run.image and len(run.image.stamps) > times[-1]:
        image = run.image._replace(stamps=[run.image.stamps[time] for time in times])
    is_partial = "T" in run.axes and len(times) < run.shape[run.axes.index("T")]
    members = [run.pages[number] for number in numbers.flat]
    return Run(run.first, members, run.axes, numbers.shape, image=image, is_partial=is_partial)
