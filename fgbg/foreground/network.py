"""The small network that tells objects from shadows, leaves and noise. See docs/network.md."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.foreground.evidence import Planes

WEIGHTS = Path(__file__).with_name("network.onnx")
# The sides of its input are multiples of this, since it halves them four times.
MULTIPLE = 16
# Places lie this many pixels apart in the mosaic, and begin at multiples of it.
GAP = 4
# What it sees where there is nothing: mid-grey, no colour, and a spread of one grey level.
BLANK_LUMA, BLANK_CELL = 128, np.array([0, 0, 0, 0, 1, 1, 1, 1], np.float32)


@cache
def _session(weights: str) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # Frames are spread over our own threads, and so the sums never depend on their number.
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    options.enable_mem_pattern = False  # It would be planned and kept for every size of mosaic.
    return onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])


def logits(places: list[Planes]) -> list[np.ndarray]:
    """The log odds of an object at each pixel. The places are judged in one mosaic, since a call
    costs as much as a small place does."""
    shapes = [place.luma.shape[1:] for place in places]
    corners, (rows, columns) = _shelved(shapes)
    luma = np.full((1, 2, rows, columns), BLANK_LUMA, np.float32)
    cells = np.empty((1, rows // 2, columns // 2, 8), np.float32)
    cells[0] = np.tile(BLANK_CELL, (columns // 2, 1))
    for place, (y, x), (down, across) in zip(places, corners, shapes, strict=True):
        luma[0, :, y : y + down, x : x + across] = place.luma
        cells[0, y // 2 : (y + down) // 2, x // 2 : (x + across) // 2] = place.cells
    session = _session(os.environ.get("FGBG_NETWORK") or str(WEIGHTS))
    (found,) = session.run(None, {"luma": luma, "cells": cells})
    return [
        found[0, 0, y : y + down, x : x + across]
        for (y, x), (down, across) in zip(corners, shapes, strict=True)
    ]


def _shelved(shapes: list[tuple[int, ...]]) -> tuple[list[tuple[int, int]], tuple[int, int]]:
    """Each shape's top left corner, and the mosaic's shape. The tallest sets its height, and the
    others are stacked in columns beside it."""
    height = _rounded_up(max(rows for rows, _ in shapes), MULTIPLE)
    corners, width = [(0, 0)] * len(shapes), 0
    stacks: list[list[int]] = []  # Each one's left edge and the top of its free part.
    for index in sorted(range(len(shapes)), key=lambda index: -shapes[index][1]):
        rows, columns = shapes[index]
        stack = next((one for one in stacks if one[1] + rows <= height), None)
        if stack is None:
            stacks.append(stack := [_rounded_up(width + GAP * bool(stacks), GAP), 0])
            width = stack[0] + columns
        corners[index] = stack[1], stack[0]
        stack[1] = _rounded_up(stack[1] + rows + GAP, GAP)
    return corners, (height, _rounded_up(width, MULTIPLE))


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
