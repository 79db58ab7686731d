"""The small network that tells objects from shadows, leaves and noise. See docs/network.md."""

import math
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.images import Slices
from fgbg.core.threads import unserialized
from fgbg.segmentation.residual import Planes, cells_of

WEIGHTS = Path(__file__).with_name("network.onnx")
# The weights that have seen no labelled clip, and what FGBG_NETWORK calls them.
SYNTHETIC_WEIGHTS, SYNTHETIC = WEIGHTS.with_name("network-synthetic.onnx"), "synthetic"
# The sides of its input are multiples of this, since it halves them four times.
MULTIPLE = 16
# Places lie this many pixels apart in the mosaic, and begin at multiples of it.
GAP = 4
# What it sees where there is nothing: mid-grey, no colour, and a noise of one grey level.
BLANK_LUMA, BLANK_CELL = 128, np.array([0, 0, 0, 0, 1, 1, 1, 1], np.float32)


def chosen_weights() -> str:
    given = os.environ.get("FGBG_NETWORK") or str(WEIGHTS)
    return str(SYNTHETIC_WEIGHTS) if given == SYNTHETIC else given


@cache
def _session(weights: str) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # Frames are spread over our own threads, and so the sums never depend on their number.
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    options.enable_mem_pattern = False  # It would be planned and kept for every size of mosaic.
    name = f"FGBG_NETWORK={weights}" if weights != str(WEIGHTS) else weights
    if not Path(weights).is_file():
        raise InputError(f"{name} is not a file. Give one of weights, or {SYNTHETIC}.")
    try:
        session = onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors share no other base.
        raise InputError(f"{name} is damaged or is not an ONNX model.") from error
    if {one.name for one in session.get_inputs()} != {"luma", "cells"}:
        raise InputError(f"{name} is an ONNX model, but not one that `make train` made.")
    return session


def logits(places: list[Planes]) -> list[np.ndarray]:
    """The log odds of an object at each pixel. The places are judged in one mosaic, since a call
    costs as much as a small place does."""
    (luma, cells), boxes = mosaic_of(places)
    session = _session(chosen_weights())
    with unserialized():
        (found,) = session.run(None, {"luma": luma[None], "cells": cells[None]})
    return [found[0, 0][box] for box in boxes]


def mosaic_of(places: list[Planes]) -> tuple[Planes, list[Slices]]:
    """Also gives each place's box in it."""
    shapes = [place.luma.shape[1:] for place in places]
    corners, (rows, columns) = _packed(shapes)
    luma = np.full((2, rows, columns), BLANK_LUMA, np.float32)
    cells = np.empty((rows // 2, columns // 2, 8), np.float32)
    cells[:] = np.tile(BLANK_CELL, (columns // 2, 1))
    boxes = []
    for place, (y, x), (down, across) in zip(places, corners, shapes, strict=True):
        boxes.append(box := (slice(y, y + down), slice(x, x + across)))
        luma[:, *box], cells[cells_of(box)] = place
    return Planes(luma, cells), boxes


def _packed(shapes: list[tuple[int, ...]]) -> tuple[list[tuple[int, ...]], tuple[int, ...]]:
    """Each shape's top left corner, and the mosaic's shape: the lesser of a row and a column."""
    corners, shape = _in_a_row(shapes)
    turned, turned_shape = _in_a_row([one[::-1] for one in shapes])
    if math.prod(shape) <= math.prod(turned_shape):
        return corners, shape
    return [one[::-1] for one in turned], turned_shape[::-1]


def _in_a_row(shapes: list[tuple[int, ...]]) -> tuple[list[tuple[int, ...]], tuple[int, ...]]:
    """The tallest sets the height. Each of the others takes the first gap that holds it."""
    height = _rounded_up(max(rows for rows, _ in shapes), MULTIPLE)
    corners: list[tuple[int, ...]] = [(0, 0)] * len(shapes)
    gaps: list[tuple[int, int, int, int]] = []  # Top, left, bottom and right.
    width = 0
    for index in sorted(range(len(shapes)), key=lambda index: -shapes[index][1]):
        rows, columns = shapes[index]
        fitting = (one for one in gaps if one[0] + rows <= one[2] and one[1] + columns <= one[3])
        if gap := next(fitting, None):
            gaps.remove(gap)
        else:
            left = width and _rounded_up(width + GAP, GAP)
            gap, width = (0, left, height, left + columns), left + columns
        top, left, bottom, right = gap
        below, beside = _rounded_up(top + rows + GAP, GAP), _rounded_up(left + columns + GAP, GAP)
        rest = (top, beside, top + rows, right), (below, left, bottom, right)
        gaps += (one for one in rest if min(one[2] - one[0], one[3] - one[1]) > 2 * GAP)
        corners[index] = top, left
    return corners, (height, _rounded_up(width, MULTIPLE))


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
