"""Open a TIFF file as a source, by listing its series and choosing which to read."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, option
from fgbg.core.files import format_size
from fgbg.io.choice import StreamChoice, format_choices, is_preview
from fgbg.io.clock import seconds_per_unit
from fgbg.io.source import Kind, UnreadableError
from fgbg.io.stacks import Key, Series, Stack, StackSource, choose_series, list_series
from fgbg.io.tiff.pages import Pages, has_alpha, page_shape
from fgbg.io.tiff.runs import Run, group_pages, imagej_metadata


def open_tiff(
    path: Path, choice: StreamChoice, diagnostics: Diagnostics, planes_are_frames: bool = True
) -> StackSource:
    """Open a TIFF file as a source.

    With `planes_are_frames`, the colour planes of a file's only page are frames, because some
    writers store a stack of three or four frames in that way.
    """
    try:
        return _TiffContents(path, choice, diagnostics, planes_are_frames).source()
    except (FgbgError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # tifffile raises many exception types on damaged bytes.
        raise UnreadableError(f"{path} is damaged or is not a TIFF file ({error}).") from error


class _TiffContents:
    """The stacks in a TIFF file."""

    def __init__(
        self, path: Path, choice: StreamChoice, diagnostics: Diagnostics, planes_are_frames: bool
    ) -> None:
        self._path = path
        self._choice = choice
        self._pages = Pages(path)
        self._diagnostics = diagnostics
        self._runs = self._drop_extra_pictures(group_pages(self._pages))
        first = self._runs[0]
        lone_planes = len(self._runs) == math.prod(first.shape) == 1 and first.first.axes == "SYX"
        self._planes_are_frames = planes_are_frames and lone_planes

    def source(self) -> StackSource:
        series = {
            part: run
            for run in self._runs
            for part in list_series(self._path, self._stack(run), self._choice)
        }
        parts = list(series)
        if self._choice.series is not None or not self._are_one_recording(parts):
            parts = [choose_series(str(self._path), parts, self._choice)]
        elif sum(len(part) > 1 for part in parts) > 1:
            self._diagnostics.warn(
                f"{self._path} holds several stacks, which were read one after another: "
                f"{format_choices(list(map(str, parts)))}. Choose one alone with "
                f"{option('--series')}."
            )
        if series[parts[0]].is_partial:
            self._diagnostics.warn(f"{self._path} is one file of a recording. No other was read.")
        source = StackSource(str(self._path), [self._path], parts, self._choice, self._diagnostics)
        if not source.expected:
            raise UnreadableError(f"{self._path} is cut short before the end of its first frame.")
        if source.expected == sum(map(len, parts)) and self._ends_in_damage():
            self._diagnostics.warn(
                f"{self._path} is damaged or cut short after frame {source.expected - 1}."
            )
        return source

    def _drop_extra_pictures(self, runs: list[Run]) -> list[Run]:
        """Drop thumbnails silently, and other single pictures beside a stack with a warning."""
        if not runs:
            raise ValueError("no page can be read")
        full_size = [run for run in runs if not run.first.is_reduced] or runs
        main = max(
            full_size, key=lambda run: (_plane_count(run) > 1, _plane_count(run) * run.first.size)
        )
        kept = []
        for run in full_size:
            shape = page_shape(run.first)[1:3]
            is_lone = _plane_count(run) == 1
            is_small = is_preview(shape, page_shape(main.first)[1:3])
            if run is main or (run.page_format == main.page_format and not run.image):
                kept.append(run)
            elif is_small and (is_lone or not run.image):
                continue
            elif is_lone and _plane_count(main) > 1:
                self._diagnostics.warn(
                    f"{self._path} also holds one picture of {format_size(shape)}, which is not "
                    "like its frames. It was skipped."
                )
            else:
                kept.append(run)
        return kept

    def _are_one_recording(self, parts: list[Series]) -> bool:
        """Return whether the series are batches of one recording, which a writer appended."""
        # OME states where a recording ends, so its stacks are never joined.
        if self._pages.tiff.is_ome and any(len(part) > 1 for part in parts):
            return False
        layouts = {
            (run.page_format, tuple(side for side in run.shape if side > 1)[1:])
            for run in self._runs
        }
        return len(parts) == len(self._runs) and len(layouts) == 1

    def _ends_in_damage(self) -> bool:
        """Return whether the chain of pages ends in damage, so that frames may be missing."""
        if all(run.is_declared and math.prod(run.shape) > 1 for run in self._runs) and (
            len(self._pages) < sum(len(run.pages) for run in self._runs)
        ):
            return False  # Only tags are lost, and the frames that follow the first are all there.
        last = self._pages.parse(len(self._pages) - 1)
        return last is None or self._pages.next_offset(last) != 0

    def _stack(self, run: Run) -> Stack:
        """Describe a run as an array whose axes are the run's, followed by those of a page."""
        stored_count = len(run.pages)
        while stored_count and not self._pages.is_complete(run.pages[stored_count - 1]):
            stored_count -= 1
        shape = page_shape(run.first)
        axes = run.axes + ("ZYXT" if self._planes_are_frames else "ZYXS")
        if _has_rows_for_pages(run):
            axes = run.axes[:-1] + "YZXCS"
        stack = Stack(
            partial(_read_slice, self._pages, run),
            axes,
            run.shape + shape,
            alpha=has_alpha(run.first),
            fps=self._imagej_rate(run),
            contains=lambda key: np.max(_page_numbers(run, key)) < stored_count,
        )
        if image := run.image:
            fps = 1 / image.interval if image.interval and image.interval > 0 else stack.fps
            return replace(
                stack,
                label=image.name,
                channel_names=image.channel_names,
                fps=fps,
                stamps=image.stamps,
            )
        return stack

    def _imagej_rate(self, run: Run) -> float | None:
        metadata = imagej_metadata(run.first)
        # ImageJ writes a letter beyond ASCII, such as µ, as an escape.
        unit = re.sub(
            r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), metadata.get("tunit", "s")
        )
        with suppress(ValueError):
            interval = float(metadata.get("finterval", 0))
            seconds = seconds_per_unit(unit)
            if 0 < interval < math.inf and seconds:
                return 1 / (interval * seconds)
            if interval > 0:
                self._diagnostics.warn(
                    f"{self._path} has a frame every {interval:g} {unit}, which is no unit of time "
                    f"that fgbg knows. Give the rate with {option('--fps')}."
                )
            if 0 < (fps := float(metadata.get("fps", 0))) < math.inf:
                return fps
        return None


def _plane_count(run: Run) -> int:
    return math.prod(run.shape) * run.first.imagedepth


def _has_rows_for_pages(run: Run) -> bool:
    """Return whether each page is one row of a frame.

    Given (frames, rows, columns, 2), tifffile writes each row as a page two pixels wide.
    """
    _, _, columns, samples = page_shape(run.first)
    unnamed = run.axes.endswith("QQ") and columns <= 4
    return samples == 1 and (unnamed or run.axes.endswith("Y"))


def _page_numbers(run: Run, key: Key) -> np.ndarray:
    """Return the indices in the run of the pages that `key` selects, with an axis per slice."""
    numbers = np.zeros((), int)
    for size, entry in zip(run.shape, key, strict=False):
        numbers = np.add.outer(numbers * size, range(size)[entry])
    return np.asarray(numbers)


def _read_slice(pages: Pages, run: Run, key: Key) -> np.ndarray:
    """Read the part of a run that `key` selects."""
    numbers = _page_numbers(run, key)
    parts = []
    for number in numbers.flat:
        pixels = pages.pixels(run.pages[number])
        if pixels.shape != page_shape(run.first):
            raise ValueError(f"its page is {format_size(pixels.shape[1:])}, unlike the first")
        parts.append(pixels[key[len(run.shape) :]])
    return np.stack(parts).reshape(numbers.shape + parts[0].shape)


TIFF = Kind(frozenset({".btf", ".tf2", ".tf8", ".tif", ".tiff"}), rb"II[*+]\0|MM\0[*+]", open_tiff)
