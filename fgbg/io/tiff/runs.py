"""Group the pages of a TIFF file into runs, and find the axes along which they lie.

tifffile's own series are used only for microscope formats. For other files they shrink to the
first page after truncation, and miss the batches that were appended to an ImageJ stack.
"""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffFrame, TiffPage

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.io.tiff.pages import PageReference, complete_page, page_shape, parse_page

# The microscope formats whose axes tifffile derives from the format's own metadata.
_MICROSCOPE_FORMATS = ("ome", "lsm", "stk", "fluoview", "scanimage", "nih", "sis")
# The maximum number of planes that OME-XML may declare beyond those in the file. tifffile lists
# every declared plane, so a huge number would exhaust the memory.
MAX_MISSING_OME_PLANES = 2_000_000


@dataclass(eq=False)
class Run:
    """Pages of one format, in C order along `axes`. A truncated file has fewer than `shape`."""

    first: TiffPage
    pages: list[PageReference]
    axes: str
    shape: tuple[int, ...]
    image: ElementTree.Element | None = None
    """The run's Image element in OME-XML."""
    time_points: Sequence[int] = ()
    """The indices along T in OME-XML of the run's time points."""


def page_format(page: TiffPage) -> tuple[object, ...]:
    """Return the properties that all the pages of a run share."""
    return page_shape(page), page.dtype, page.is_reduced


def imagej_metadata(page: TiffPage) -> dict[str, str]:
    """Return the key=value lines of an ImageJ description, or nothing for another page."""
    lines = page.description.splitlines() if page.description.startswith("ImageJ=") else []
    return dict(line.split("=", 1) for line in lines if "=" in line)


def group_pages(tiff: TiffFile, name: str, diagnostics: Diagnostics) -> list[Run]:
    """Group a file's pages into runs, by a microscope's records if it has usable ones."""
    is_microscope = any(getattr(tiff, f"is_{kind}") for kind in _MICROSCOPE_FORMATS)
    if not is_microscope or (len(tiff.pages) == 1 and not tiff.is_stk):
        return _group_plain_pages(tiff)
    try:
        images = _ome_images(tiff, name)
        runs = _microscope_runs(tiff, images)
    except InputError:
        raise
    except Exception:  # If the microscope's metadata is damaged, the pages may still be readable.
        return _group_plain_pages(tiff)
    if len(set(re.findall(r">\s*(urn:uuid:[^<\s]+)", tiff.ome_metadata or ""))) > 1:
        for run in runs:
            time_count = len(run.time_points)
            _drop_planes_of_other_files(run)
            if len(run.time_points) < time_count:
                diagnostics.warn(f"{name} is one file of a recording. No other was read.")
    return runs or _group_plain_pages(tiff)


def _group_plain_pages(tiff: TiffFile) -> list[Run]:
    """Return the runs that page descriptions declare, and group other pages by their format."""
    runs: list[Run] = []
    latest: dict[tuple[object, ...], Run] = {}
    for number in range(len(tiff.pages)):
        if page := parse_page(tiff, number):
            run = latest.get(page_format(page))
            axes, shape = _described_layout(page)
            if run is None or (len(run.pages) >= math.prod(run.shape) if run.axes else axes):
                runs.append(run := Run(page, [], axes, shape))
            # A stack that tifffile wrote with truncate=True has no further pages with tags.
            if '"truncated": true' not in page.description:
                latest[page_format(page)] = run
        else:
            # A page with damaged tags joins the run with the largest pages, so that later frames
            # keep their numbers.
            run = max(latest.values(), key=lambda run: run.first.size, default=None)
        if run:
            run.pages.append(number)
        # Take a shortcut if the first page declares a stack that fills the file, as is usual.
        # Parsing every page's tags would take seconds.
        if number == 0 and run and latest and math.prod(run.shape) == len(tiff.pages):
            last = parse_page(tiff, -1)
            if last and page_format(last) in latest:
                run.pages = list(range(len(tiff.pages)))
                break
    for run in runs:
        if not run.axes:
            run.axes, run.shape = "I", (len(run.pages),)
        elif _is_block_without_tags(run):
            run.pages = _contiguous_pages(run.first, math.prod(run.shape))
    return runs


def _is_block_without_tags(run: Run) -> bool:
    """Return whether a run's last pages lack tags, and its data is one block after the first's."""
    first = run.first
    start = first.dataoffsets[0]
    has_tags = len(run.pages) == math.prod(run.shape) and complete_page(first.parent, run.pages[-1])
    if has_tags or not first.is_final or first.offset > start:
        return False
    second = parse_page(first.parent, first.index + 1) if len(run.pages) > 1 else None
    return second is None or second.dataoffsets[0] == start + first.nbytes


def _contiguous_pages(first: TiffPage, count: int) -> list[PageReference]:
    """Return up to `count` pages from a block. Large or truncated stacks lack the later tags."""
    stored_count = (first.parent.filehandle.size - first.dataoffsets[0]) // first.nbytes
    return [
        TiffFrame(
            first.parent,
            first.index,
            keyframe=first,
            dataoffsets=tuple(offset + position * first.nbytes for offset in first.dataoffsets),
            databytecounts=first.databytecounts,
        )
        for position in range(min(count, stored_count))
    ]


def _described_layout(page: TiffPage) -> tuple[str, tuple[int, ...]]:
    """Return the page axes and their sizes that an ImageJ or tifffile description declares."""
    with suppress(ValueError, TypeError, KeyError):
        if metadata := imagej_metadata(page):
            order = metadata.get("order", "czt").upper()[::-1]
            names = {"C": "channels", "Z": "slices", "T": "frames"}
            shape = [int(metadata.get(names[letter], 1)) for letter in order]
            images = int(metadata.get("images", math.prod(shape)))
            # The channels are the samples within each page, and not separate pages.
            if page.axes[0] == "S" and "channels" in metadata:
                return _page_axes(page, order + "YX", [*shape, page.imagelength, page.imagewidth])
            if math.prod(shape) != images:
                order, shape = "I", [images]
            return _page_axes(page, order + page.axes, [*shape, *page.shape])
        described = json.loads(page.description)
        shape = list(map(int, described["shape"]))
        return _page_axes(page, str(described.get("axes", "")).upper(), shape)
    return "", ()


def _page_axes(page: TiffPage, axes: str, shape: Sequence[int]) -> tuple[str, tuple[int, ...]]:
    """Return an array's axes that are longer than 1 and lie across pages, and their sizes."""
    axes = axes if len(axes) == len(shape) else "Q" * len(shape)
    for count in range(len(shape)):
        if math.prod(shape[count:]) == page.size:
            kept = [axis for axis in range(count) if shape[axis] > 1]
            return "".join(axes[axis] for axis in kept), tuple(shape[axis] for axis in kept)
    return "I", (math.prod(shape) // page.size,)


def _ome_images(tiff: TiffFile, name: str) -> list[ElementTree.Element]:
    """Return the Image elements of a file's OME-XML, unless they declare too many planes."""
    root = ElementTree.fromstring(tiff.ome_metadata or "<OME/>")
    by_sizes = sum(
        math.prod(abs(int(pixels.get(f"Size{axis}", 1))) for axis in "TZC")
        for pixels in root.iterfind(".//{*}Pixels")
    )
    by_pages = sum(abs(int(data.get("PlaneCount", 0))) for data in root.iterfind(".//{*}TiffData"))
    if (planes := max(by_sizes, by_pages)) - len(tiff.pages) > MAX_MISSING_OME_PLANES:
        raise InputError(
            f"{name} declares {planes:,} planes but holds {len(tiff.pages):,}; the limit is "
            f"{MAX_MISSING_OME_PLANES:,} missing planes. Export it again as one file."
        )
    return root.findall("{*}Image")


def _microscope_runs(tiff: TiffFile, images: list[ElementTree.Element]) -> list[Run]:
    """Return a run for each series that tifffile derives from a microscope's metadata."""
    all_series = [series for series in tiff.series if series.kind in _MICROSCOPE_FORMATS]
    runs = []
    for number, series in enumerate(all_series):
        axes, shape = _page_axes(series.keyframe, series.axes, series.shape)
        pages: list[PageReference] = list(series)
        if series.is_truncated:
            pages = _contiguous_pages(series.keyframe, math.prod(shape))
        named = (image for image in images if image.get("Name") == series.name)
        image = images[number] if len(images) == len(all_series) else next(named, None)
        time_points = range(shape[axes.index("T")] if "T" in axes else 0)
        if any(page is not None for page in pages):
            runs.append(Run(series.keyframe, pages, axes, shape, image, time_points))
    return runs


def _drop_planes_of_other_files(run: Run) -> None:
    """Remove from a run the channels, depths and times that other files of an OME set hold."""
    is_present = np.reshape([page is not None for page in run.pages], run.shape)
    kept = [np.unique(indices) for indices in np.nonzero(is_present)] if run.shape else []
    numbers = np.arange(is_present.size).reshape(run.shape)[np.ix_(*kept)]
    run.pages = [run.pages[number] for number in numbers.flat]
    run.shape = numbers.shape
    if "T" in run.axes:
        run.time_points = kept[run.axes.index("T")].tolist()
