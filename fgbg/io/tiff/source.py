"""A TIFF file as a source: the series that it holds, and the one that is meant."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fgbg.core.errors import FgbgError
from fgbg.core.files import format_size
from fgbg.io.choice import StreamChoice, is_preview, listed
from fgbg.io.clock import seconds_in
from fgbg.io.source import Kind, UnreadableError
from fgbg.io.stacks import Key, Series, Stack, StackSource, chosen_series, series_of
from fgbg.io.tiff.pages import Pages, has_alpha, page_shape
from fgbg.io.tiff.runs import Run, imagej_facts, runs_of


def open_tiff(path: Path, choice: StreamChoice, planes_are_frames: bool = True) -> StackSource:
    """Some writers keep three or four frames as the colour planes of one page."""
    try:
        return _Contents(path, choice, planes_are_frames).source()
    except (FgbgError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # tifffile raises many kinds on damaged bytes.
        raise UnreadableError(f"{path} is damaged or is not a TIFF file ({error}).") from error


class _Contents:
    def __init__(self, path: Path, choice: StreamChoice, planes_are_frames: bool) -> None:
        self._path, self._choice, self._pages = path, choice, Pages(path)
        self._warnings: list[str] = []
        self._runs = self._without_strays(runs_of(self._pages))
        first = self._runs[0]
        lone_planes = len(self._runs) == math.prod(first.shape) == 1 and first.first.axes == "SYX"
        self._planes = planes_are_frames and lone_planes

    def source(self) -> StackSource:
        series = {
            one: run
            for run in self._runs
            for one in series_of(self._path, self._stack(run), self._choice)
        }
        parts = list(series)
        if self._choice.series is not None or not self._are_one_recording(parts):
            parts = [chosen_series(str(self._path), parts, self._choice)]
        elif sum(len(part) > 1 for part in parts) > 1:
            self._warnings.append(
                f"{self._path} holds several stacks, which were read one after another: "
                f"{listed([str(part) for part in parts])}. Choose one alone with --series."
            )
        if series[parts[0]].in_part:
            self._warnings.append(f"{self._path} is one file of a recording. No other was read.")
        source = StackSource(str(self._path), [self._path], parts, self._choice)
        if not source.expected:
            raise UnreadableError(f"{self._path} is cut short before the end of its first frame.")
        if not source.warnings and self._breaks_off():
            source.warn(f"{self._path} is damaged or cut short after frame {source.expected - 1}.")
        for warning in self._warnings:
            source.warn(warning)
        return source

    def _without_strays(self, runs: list[Run]) -> list[Run]:
        """Thumbnails go in silence, and other lone pictures beside a stack with a warning."""
        if not runs:
            raise ValueError("no page can be read")
        whole = [run for run in runs if not run.first.is_reduced] or runs
        main = max(whole, key=lambda run: (_length(run) > 1, _length(run) * run.first.size))
        kept = []
        for run in whole:
            shape, is_lone = page_shape(run.first)[1:3], _length(run) == 1
            is_small = is_preview(shape, page_shape(main.first)[1:3])
            if run is main or (run.form == main.form and not run.image):
                kept.append(run)
            elif is_small and (is_lone or not run.image):
                continue
            elif is_lone and _length(main) > 1:
                self._warnings.append(
                    f"{self._path} also holds one picture of {format_size(shape)}, which is not "
                    "like its frames. It was passed over."
                )
            else:
                kept.append(run)
        return kept

    def _are_one_recording(self, parts: list[Series]) -> bool:
        """As when a writer adds a frame, or a batch, at a time. OME says where one ends."""
        if self._pages.tiff.is_ome and any(len(part) > 1 for part in parts):
            return False
        layouts = {
            (run.form, tuple(side for side in run.shape if side > 1)[1:]) for run in self._runs
        }
        return len(parts) == len(self._runs) and len(layouts) == 1

    def _breaks_off(self) -> bool:
        """Whether the chain of pages ends in damage, and not because all are there."""
        if all(run.stated and math.prod(run.shape) > 1 for run in self._runs) and (
            len(self._pages) < sum(len(run.pages) for run in self._runs)
        ):
            return False  # Only tags are lost, and the frames that follow the first are all there.
        last = self._pages.parsed(len(self._pages) - 1)
        return last is None or self._pages.next_offset(last) != 0

    def _stack(self, run: Run) -> Stack:
        held = len(run.pages)
        while held and not self._pages.is_whole(run.pages[held - 1]):
            held -= 1
        axes, shape = run.axes + ("ZYXT" if self._planes else "ZYXS"), page_shape(run.first)
        if _has_rows_for_pages(run):
            axes = run.axes[:-1] + "YZXCS"
        stack = Stack(
            partial(_take, self._pages, run),
            axes,
            run.shape + shape,
            alpha=has_alpha(run.first),
            fps=self._imagej_rate(run),
            holds=lambda key: np.max(_page_numbers(run, key)) < held,
        )
        if image := run.image:
            fps = 1 / image.interval if image.interval and image.interval > 0 else stack.fps
            names, stamps = image.channel_names, image.stamps
            return replace(stack, label=image.name, channel_names=names, fps=fps, stamps=stamps)
        return stack

    def _imagej_rate(self, run: Run) -> float | None:
        about = imagej_facts(run.first)
        # ImageJ writes a letter beyond ASCII, such as µ, as an escape.
        unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)), about.get("tunit", "s"))
        with suppress(ValueError):
            interval, seconds = float(about.get("finterval", 0)), seconds_in(unit)
            if 0 < interval < math.inf and seconds:
                return 1 / (interval * seconds)
            if interval > 0:
                self._warnings.append(
                    f"{self._path} has a frame every {interval:g} {unit}, which is no unit of time "
                    "that fgbg knows. Give the rate with --fps."
                )
            if 0 < (fps := float(about.get("fps", 0))) < math.inf:
                return fps
        return None


def _length(run: Run) -> int:
    return math.prod(run.shape) * run.first.imagedepth


def _has_rows_for_pages(run: Run) -> bool:
    """Given (frames, rows, columns, 2), tifffile writes each row as a page two pixels wide."""
    _, _, columns, samples = page_shape(run.first)
    unnamed = run.axes.endswith("QQ") and columns <= 4
    return samples == 1 and (unnamed or run.axes.endswith("Y"))


def _page_numbers(run: Run, key: Key) -> np.ndarray:
    """The places in the run of the pages that `key` touches, with an axis for each slice."""
    numbers = np.zeros((), int)
    for size, at in zip(run.shape, key, strict=False):
        numbers = np.add.outer(numbers * size, range(size)[at])
    return np.asarray(numbers)


def _take(pages: Pages, run: Run, key: Key) -> np.ndarray:
    numbers, parts = _page_numbers(run, key), []
    for number in numbers.flat:
        pixels = pages.pixels(run.pages[number])
        if pixels.shape != page_shape(run.first):
            raise ValueError(f"its page is {format_size(pixels.shape[1:])}, unlike the first")
        parts.append(pixels[key[len(run.shape) :]])
    return np.stack(parts).reshape(numbers.shape + parts[0].shape)


TIFF = Kind(frozenset({".btf", ".tf2", ".tf8", ".tif", ".tiff"}), rb"II[*+]\0|MM\0[*+]", open_tiff)
