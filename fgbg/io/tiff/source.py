"""Open a TIFF file as a source, by describing its runs of pages as stacks."""

import math
import re
import weakref
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, option
from fgbg.core.files import format_size
from fgbg.io.choice import StreamChoice, is_preview
from fgbg.io.source import UnreadableError
from fgbg.io.stacks import Key, Stack, StackSource
from fgbg.io.tiff.pages import complete_page, decode_page, page_shape
from fgbg.io.tiff.runs import Run, group_pages, imagej_metadata, page_format

TIFF_SUFFIXES = {".btf", ".tf2", ".tf8", ".tif", ".tiff"}
# The seconds in each unit of time, as OME spells the unit and as people type it into ImageJ (in the
# singular).
_SECONDS_PER_UNIT = {
    name: seconds
    for names, seconds in (
        ("ps psec picosecond", 1e-12),
        ("ns nsec nanosecond", 1e-9),
        ("us usec μs μsec microsec microsecond", 1e-6),
        ("ms msec millisec millisecond", 1e-3),
        ("cs", 1e-2),
        ("ds", 1e-1),
        ("s sec second", 1),
        ("m min minute", 60),
        ("h hr hour", 3600),
        ("d day", 86_400),
        ("w wk week", 604_800),
    )
    for name in names.split()
}


def open_tiff(
    path: Path, choice: StreamChoice, diagnostics: Diagnostics, planes_are_frames: bool = True
) -> StackSource:
    """Open a TIFF file as a source.

    With `planes_are_frames`, the colour planes of a file's only page are frames, because some
    writers store a stack of three or four frames in that way.
    """
    try:
        with ExitStack() as closer:
            # Only the named file is read, even if it belongs to a multi-file OME set.
            tiff = closer.enter_context(TiffFile(path, _multifile=False, is_mmstack=False))
            tiff.filehandle.set_lock(True)
            runs = group_pages(tiff, str(path), diagnostics)
            runs = _drop_extra_pictures(runs, path, diagnostics)
            stacks = [_run_as_stack(run, path, diagnostics) for run in runs]
            is_lone_page = len(runs) == math.prod(runs[0].shape) == 1
            if planes_are_frames and is_lone_page and runs[0].first.axes == "SYX":
                stacks = [replace(stacks[0], axes=stacks[0].axes[:-1] + "T")]
            elif choice.series is None and (batches := _join_batches(runs)):
                stacks = [_run_as_stack(batches, path, diagnostics)]
                if sum(len(run.pages) > math.prod(batches.shape[1:]) for run in runs) > 1:
                    diagnostics.warn(
                        f"{path} holds {len(runs)} stacks, which were read one after another. "
                        f"Choose one alone with {option('--series')}."
                    )
            source = StackSource(str(path), [path], stacks, choice, diagnostics)
            if not source.is_cut_short and _has_broken_page_chain(tiff):
                last = source.expected - 1
                diagnostics.warn(f"{path} is damaged or cut short after frame {last}.")
            weakref.finalize(source, closer.pop_all().close)
            return source
    except (FgbgError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # tifffile raises many exception types on damaged bytes.
        raise UnreadableError(f"{path} is damaged or is not a TIFF file ({error}).") from error


def _drop_extra_pictures(runs: list[Run], path: Path, diagnostics: Diagnostics) -> list[Run]:
    """Drop thumbnails silently, and other single pictures beside a stack with a warning."""
    if not runs:
        raise ValueError("no page can be read")
    full_size = [run for run in runs if not run.first.is_reduced] or runs
    planes = {run: math.prod(run.shape) * run.first.imagedepth for run in full_size}
    main = max(full_size, key=lambda run: (planes[run] > 1, planes[run] * run.first.size))
    kept = []
    for run in full_size:
        shape = page_shape(run.first)[1:3]
        is_lone = planes[run] == 1
        is_like_main = run.image is None and page_format(run.first) == page_format(main.first)
        if run is main or is_like_main:
            kept.append(run)
        elif is_preview(shape, page_shape(main.first)[1:3]) and (is_lone or run.image is None):
            continue
        elif is_lone and planes[main] > 1:
            diagnostics.warn(
                f"{path} also holds one picture of {format_size(shape)}, which is not like its "
                "frames. It was skipped."
            )
        else:
            kept.append(run)
    return kept


def _join_batches(runs: list[Run]) -> Run | None:
    """Return the runs as one, if they look like batches that a writer appended to a recording."""
    layouts = set()
    for run in runs:
        if run.image is not None and run.axes.strip("C"):
            # Do not join OME images, since OME's metadata states where each recording ends.
            return None
        within_frame = slice(0 if run.axes.startswith("C") else 1, None)
        layouts.add((page_format(run.first), run.axes[within_frame], run.shape[within_frame]))
    _, axes, shape = layouts.pop()
    # Within a frame, pages may differ only in their channel or row. Other axes make several series.
    if len(runs) == 1 or layouts or axes not in ("", "C", "Q", "Y"):
        return None
    frame_count = sum(math.prod(run.shape) for run in runs) // math.prod(shape)
    pages = [page for run in runs for page in run.pages]
    return Run(runs[0].first, pages, "Q" + axes, (frame_count, *shape))


def _has_broken_page_chain(tiff: TiffFile) -> bool:
    """Return whether the last readable page points to another, so that frames may be missing."""
    if not (position := tiff.pages.next_page_offset):
        return False
    tiff.filehandle.seek(position)
    return tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize)


def _run_as_stack(run: Run, path: Path, diagnostics: Diagnostics) -> Stack:
    """Return a `Stack` for a run of pages, with the run's axes followed by a page's."""
    tiff = run.first.parent
    shape = _, _, columns, samples = page_shape(run.first)
    stored_count = len(run.pages)
    while stored_count and complete_page(tiff, run.pages[stored_count - 1]) is None:
        stored_count -= 1

    def page_indices(key: Key) -> np.ndarray:
        """Return the indices in the run of the pages that `key` selects, with an axis per slice."""
        indices = np.zeros((), int)
        for size, entry in zip(run.shape, key, strict=False):
            indices = np.add.outer(indices * size, range(size)[entry])
        return np.asarray(indices)

    @lru_cache(maxsize=1)  # Cache the latest page, because a volumetric page holds many frames.
    def read_page(index: int) -> np.ndarray:
        with tiff.filehandle.lock:
            pixels = decode_page(tiff, run.pages[index])
        if pixels.shape != shape:
            raise ValueError(f"its page is {format_size(pixels.shape[1:])}, unlike the first")
        return pixels

    def read_slice(key: Key) -> np.ndarray:
        indices = page_indices(key)
        parts = [read_page(index)[key[len(run.shape) :]] for index in indices.flat]
        return np.stack(parts).reshape(indices.shape + parts[0].shape)

    # Given (frames, rows, columns, 2), tifffile writes each row as a page two pixels wide.
    has_rows_for_pages = run.axes.endswith("Y") or (run.axes.endswith("QQ") and columns <= 4)
    stack = Stack(
        read_slice,
        run.axes[:-1] + "YZXCS" if has_rows_for_pages and samples == 1 else run.axes + "ZYXS",
        run.shape + shape,
        alpha=run.first.photometric == PHOTOMETRIC.RGB or any(run.first.extrasamples),
        fps=_imagej_frame_rate(run, path, diagnostics),
        contains=lambda key: page_indices(key).max() < stored_count,
    )
    if run.image is None or (pixels := run.image.find("{*}Pixels")) is None:
        return stack
    stamps: dict[str, float] = {}
    for plane in pixels.iterfind("{*}Plane"):
        stamp, time_point = _read_ome_seconds(plane, "DeltaT"), plane.get("TheT", "0")
        stamps[time_point] = np.fmin(stamp, stamps.get(time_point, stamp))
    interval = _read_ome_seconds(pixels, "TimeIncrement")
    return replace(
        stack,
        label=run.image.get("Name", ""),
        channel_names=[channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")],
        fps=1 / interval if interval > 0 else stack.fps,
        stamps=[stamps.get(str(time_point), math.nan) for time_point in run.time_points],
    )


def _to_seconds(amount: str, unit: str) -> float:
    """Return a time in seconds, or NaN if its amount or its unit is unusable."""
    word = unit.casefold().strip(" .")
    with suppress(ValueError, KeyError):
        return float(amount) * _SECONDS_PER_UNIT[word if len(word) < 3 else word.removesuffix("s")]
    return math.nan


def _read_ome_seconds(element: Element, name: str) -> float:
    """Return a time attribute of an OME element in seconds, or NaN if it is unusable."""
    return _to_seconds(element.get(name, ""), element.get(f"{name}Unit", "s"))


def _imagej_frame_rate(run: Run, path: Path, diagnostics: Diagnostics) -> float | None:
    metadata = imagej_metadata(run.first)
    interval = metadata.get("finterval", "")
    # Decode the Unicode escapes with which ImageJ writes letters beyond ASCII, such as µ.
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), metadata.get("tunit", "s"))
    if 0 < (seconds := _to_seconds(interval, unit)) < math.inf:
        return 1 / seconds
    if _to_seconds(interval, "s") > 0:
        diagnostics.warn(
            f"{path} has a frame every {interval} {unit}, which is no unit of time that fgbg "
            f"knows. Give the rate with {option('--fps')}."
        )
    with suppress(KeyError, ValueError):
        if 0 < (fps := float(metadata["fps"])) < math.inf:
            return fps
    return None
