"""Run the network that separates objects from shadows, leaves and noise. See docs/network.md."""

import math
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.images import Slices
from fgbg.core.signals import postponing_interrupts
from fgbg.core.threads import release_serial_lock
from fgbg.segmentation.encoding import CHANNELS, Crop, encode
from fgbg.segmentation.residual import cells_of

WEIGHTS = Path(__file__).with_name("network.onnx")
# The sides of the network's input must be multiples of this many pixels, because the network halves
# them four times.
SIDE_MULTIPLE = 16
# The side, in pixels, of the square blocks for each of which the network predicts one box.
BOX_STRIDE = 4
# The network predicts a box's width and height as logarithms, in units of this many pixels.
BOX_UNIT_PIXELS = 24
# The crops in a batch are at least this many pixels apart, and start at multiples of the same
# number.
CROP_GAP = BOX_STRIDE
# The bias that is added to the network's foreground logits, because the network is too cautious on
# real footage.
LOGIT_BIAS = 0.5
# The luma of the padding between crops: mid-grey.
BLANK_LUMA = 128
# The chroma and noise values of the padding between crops: no colour, and a noise of one grey
# level.
BLANK_CELL = np.array([0, 0, 0, 0, 1, 1, 1, 1], np.float32)


class Prediction(NamedTuple):
    """The network's output for one crop."""

    logits: np.ndarray
    """The foreground logit of each pixel."""
    boxes: np.ndarray
    """Five values for each block of `BOX_STRIDE` pixels, which describe the box of the object that
    the block shows: the x and y offsets to its centre in widths and heights, the logs of its width
    and height in `BOX_UNIT_PIXELS`, and the logit of its IoU with the true box."""


def weights_path() -> str:
    """Return the path of the weights that FGBG_NETWORK selects, or of the default weights."""
    return os.environ.get("FGBG_NETWORK") or str(WEIGHTS)


@cache
def _load_session(weights: str) -> Any:
    """Return an ONNX Runtime session for a file of weights."""
    # ONNX Runtime would turn a KeyboardInterrupt during its import into an ImportError.
    with postponing_interrupts():
        import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # Run the network on one thread, since frames already run in parallel and results must not
    # depend on the number of cores.
    options.intra_op_num_threads = 1
    options.log_severity_level = 3  # Let ONNX Runtime log errors only.
    # Turn off memory patterns, which ONNX Runtime would plan and keep for every batch shape.
    options.enable_mem_pattern = False
    name = f"FGBG_NETWORK={weights}" if weights != str(WEIGHTS) else weights
    if not Path(weights).is_file():
        raise InputError(f"{name} is not a file. Name a file of ONNX weights, or unset it.")
    try:
        session = onnxruntime.InferenceSession(weights, options, ["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors have no narrower common base class.
        raise InputError(f"{name} is damaged or is not an ONNX model.") from error
    if {node.name for node in session.get_inputs()} != {"codes"}:
        raise InputError(f"{name} is an ONNX model, but not one that `make train` made.")
    return session


def predict(crops: list[Crop]) -> list[Prediction]:
    """Run the network on crops, as one batch, because a call costs as much as a small crop."""
    if not crops:
        return []
    codes, positions = pack_batch(crops)
    session = _load_session(weights_path())
    with release_serial_lock():
        (cell_logits,), (boxes,) = session.run(None, {"codes": codes[None]})
    cell_logits += LOGIT_BIAS
    # Rearrange each cell's 2×2 logits into image rows. Each horizontal pair of float32 values is
    # moved as one 64-bit word, for speed.
    pairs = np.ascontiguousarray(cell_logits.view(np.uint64).transpose(0, 2, 1))
    logits = pairs.view(np.float32).reshape(codes.shape[:2])
    return [
        Prediction(logits[position], boxes[cells_of(position, BOX_STRIDE)])
        for position in positions
    ]


def pack_batch(crops: list[Crop]) -> tuple[np.ndarray, list[Slices]]:
    """Encode crops side by side in one padded image, and return it with each crop's box."""
    shapes = [(2 * len(crop.noise), 2 * crop.noise.shape[1]) for crop in crops]
    corners, (rows, columns) = _pack_shapes(shapes)
    codes = np.tile(_blank_cell(), (rows // 2, columns // 2, 1))
    boxes = []
    for crop, (y, x), (height, width) in zip(crops, corners, shapes, strict=True):
        encode(crop, codes, y, x)
        boxes.append((slice(y, y + height), slice(x, x + width)))
    return codes, boxes


@cache
def _blank_cell() -> np.ndarray:
    """Return the codes of one cell of the padding between crops."""
    codes, luma = np.empty((2, 2, CHANNELS), np.uint8), np.full((2, 2), BLANK_LUMA, np.float32)
    cell = BLANK_CELL.reshape(1, 1, -1)
    encode(Crop(luma, luma, cell[..., :2], cell[..., 2:4], cell[..., 4:]), codes)
    return codes


def _pack_shapes(
    shapes: Sequence[tuple[int, ...]],
) -> tuple[list[tuple[int, ...]], tuple[int, ...]]:
    """Return the top left corners and the total shape of the smaller of a row and a column."""
    corners, total = _pack_into_row(shapes)
    transposed_corners, transposed_total = _pack_into_row([shape[::-1] for shape in shapes])
    if math.prod(total) <= math.prod(transposed_total):
        return corners, total
    return [corner[::-1] for corner in transposed_corners], transposed_total[::-1]


def _pack_into_row(
    shapes: Sequence[tuple[int, ...]],
) -> tuple[list[tuple[int, ...]], tuple[int, ...]]:
    """Pack shapes into a strip as high as the tallest, and return their corners and its shape.

    The widest shape goes first. Each shape takes the first free space that fits, or else extends
    the strip.
    """
    height = _round_up(max(rows for rows, _ in shapes), SIDE_MULTIPLE)
    corners: list[tuple[int, ...]] = [(0, 0)] * len(shapes)
    # The free rectangles in the strip, each as top, left, height and width.
    spaces: list[tuple[int, int, int, int]] = []
    width = 0
    for index in sorted(range(len(shapes)), key=lambda index: -shapes[index][1]):
        rows, columns = shapes[index]
        fitting = (space for space in spaces if rows <= space[2] and columns <= space[3])
        if space := next(fitting, None):
            spaces.remove(space)
        else:
            left = _round_up(width + CROP_GAP, CROP_GAP) if width else 0
            space = 0, left, height, columns
            width = left + columns
        top, left, free_rows, free_columns = space
        used_rows, used_columns = (
            _round_up(rows + CROP_GAP, CROP_GAP),
            _round_up(columns + CROP_GAP, CROP_GAP),
        )
        beside = top, left + used_columns, rows, free_columns - used_columns
        below = top + used_rows, left, free_rows - used_rows, free_columns
        spaces += [rest for rest in (beside, below) if min(rest[2:]) > 2 * CROP_GAP]
        corners[index] = top, left
    return corners, (height, _round_up(width, SIDE_MULTIPLE))


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
