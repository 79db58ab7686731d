"""Saves and loads `background.npz`, the model file that docs/format.md describes."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgbg.background import format_1
from fgbg.background.basis import Basis, round_to_grid
from fgbg.background.levels import Levels
from fgbg.background.model import Background, FitRecord, SegmentModel, State
from fgbg.background.modes import NO_MODES, Modes
from fgbg.background.noise import PLANES, decode_noise, encode_noise
from fgbg.background.npz import (
    END_RECORD_BYTES,
    Arrays,
    Layout,
    Shapes,
    member_bytes,
    read_arrays,
    write_arrays,
)
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.images import half_shape, halve, resize_to, working_shape

FORMAT_VERSION = 3
PIXEL_TYPES = ("uint8", "uint16", "float32", "float64")
# The maximum number of losses that a model file may record. There is one loss for each iteration,
# and a fit takes tens of iterations.
MAX_ITERATIONS = 10**6
# The arrays of `factors.npz`.
FACTOR_ARRAYS = ("D", "U", "V", "offset", "scale", "timestamps")
# The parts into which the size of a model file is broken down, with their arrays in any format.
PARTS = {
    "factors": FACTOR_ARRAYS,
    "detail": ("detail",),
    "modes": ("modes", "mode_chroma", "weights"),
    "colour": ("chroma",),
    "light_and_shift": ("gain", "light_frames", "light", "shift_frames", "shift", "border"),
    "masks": ("spread", "spare_detail", "guessed", "scene", "threshold", "restless", "variants"),
}
# With --no-detail no background depends on the array `gain`, so it is rounded to multiples of this
# step to compress well.
PLAIN_GAIN_STEP = 2.0**-10
# When a model file leaves out the detail image, the detail's local mean magnitude times this factor
# is added to the noise model. The factor covers the peaks along sharp edges.
LOST_DETAIL_NOISE_FACTOR = 2

_COMMON_LAYOUT: Layout = {
    "U": ("f", "mR"),
    "V": ("f", "nR"),
    "D": ("f", "lR"),
    "detail": ("f", "mn"),
    "gain": ("f", "l"),
    "offset": ("f", ""),
    "scale": ("f", ""),
    "first_frame": ("i", ""),
    "timestamps": ("f", "l"),
    "typical": ("f", "R"),
    "precision": ("f", ""),
    "pixel_type": ("U", ""),
    "pixel_aspect": ("f", ""),
    "settings": ("U", ""),
    "losses": ("f", "?"),
}
_FORMAT_2_LAYOUT = _COMMON_LAYOUT | {
    "light_frames": ("i", "a"),
    "light": ("i", "ayx"),
    "shift_frames": ("i", "b"),
    "shift": ("f", "b23"),
    "border": ("f", "?mn"),
    "spare_detail": ("f", "?mn"),
    "chroma": ("f", "?hw"),
    "spread": ("u", f"{len(PLANES)}pq"),
    "guessed": ("b", "hw"),
}
_FORMAT_3_LAYOUT = _FORMAT_2_LAYOUT | {
    "modes": ("f", "khw"),
    "mode_chroma": ("f", "?pq2"),
    "weights": ("f", "lk"),
    "rested": ("i", ""),
}
_LAYOUTS = {1: _COMMON_LAYOUT | format_1.LAYOUT, 2: _FORMAT_2_LAYOUT, 3: _FORMAT_3_LAYOUT}


def save(model: SegmentModel, path: Path, compress: bool = True) -> None:
    """Write a model as an .npz file. With compress=False it is larger and faster to write."""
    background = model.background
    basis, modes, working = background.basis, background.modes, background.guessed.shape
    # The type of `offset` and `scale` decides the type of a background that NumPy alone rebuilds.
    scalar_type = np.float64 if background.pixel_type == "float64" else np.float32
    chroma = None if background.chroma is None else np.moveaxis(background.chroma, 2, 0)
    gain = basis.gain(model.D)
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "U": basis.U,
        "V": basis.V,
        "detail": _pack_images(basis.detail, basis.shape)[0],
        "gain": gain if background.spare_detail is None else round_to_grid(gain, PLAIN_GAIN_STEP),
        "offset": scalar_type(background.levels.offset),
        "scale": scalar_type(background.levels.scale),
        "first_frame": model.first_frame,
        "timestamps": model.timestamps,
        "typical": basis.typical,
        "precision": background.precision,
        "pixel_type": background.pixel_type,
        "pixel_aspect": float(model.pixel_aspect),
        "settings": json.dumps(background.record.settings),
        "losses": np.array(background.record.losses, float),
        "border": _pack_images(background.border, basis.shape),
        "spare_detail": _pack_images(background.spare_detail, basis.shape),
        "chroma": _pack_images(chroma, working),
        "spread": np.ascontiguousarray(np.moveaxis(model.noise, 2, 0)),
        "guessed": background.guessed,
        "modes": _pack_images(modes.luma, working),
        "mode_chroma": _pack_images(modes.chroma, (*half_shape(working), 2)),
        "rested": modes.rested,
    }
    write_arrays(path, arrays | pack_states(model.states), compress)


def _pack_images(images: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    """Return a stack, which may be empty, of images of this shape. It is float16 if exact."""
    stack = np.ascontiguousarray([] if images is None else images, np.float32).reshape(-1, *shape)
    half = stack.clip(-1e4, 1e4).astype(np.float16)
    return half if np.array_equal(half, stack) else stack


def pack_states(states: Sequence[State]) -> dict[str, Any]:
    """Return the arrays in which a model file holds its frames' states."""
    lights = {row: state.light for row, state in enumerate(states) if state.light is not None}
    shifts = {row: state.shift for row, state in enumerate(states) if state.shift is not None}
    return {
        # Store D and the mode weights column by column. Each column changes slowly over time, so
        # this order compresses best.
        "D": np.asfortranarray([state.row for state in states]),
        "weights": np.asfortranarray([state.weights for state in states], np.float32),
        "light_frames": np.array(list(lights), np.int32),
        "light": np.array(list(lights.values()) or np.empty((0, 1, 1)), np.int8),
        "shift_frames": np.array(list(shifts), np.int32),
        "shift": np.array(list(shifts.values()), np.float32).reshape(-1, 2, 3),
    }


def unpack_states(arrays: Arrays) -> list[State]:
    """Return the states whose arrays `pack_states` gave."""
    lights, shifts = (
        dict(zip(arrays[f"{name}_frames"].tolist(), arrays[name], strict=True))
        for name in ("light", "shift")
    )
    D, weights = (np.ascontiguousarray(arrays[name], np.float32) for name in ("D", "weights"))
    return [State(row, lights.get(i), shifts.get(i), weights[i]) for i, row in enumerate(D)]


def without_spare_detail(model: SegmentModel) -> SegmentModel:
    """Return a --no-detail model without the detail image that was kept only for the masks.

    The noise model is widened by that detail, so that masks of other footage show no static edges.
    """
    background = model.background
    if background.spare_detail is None or not background.spare_detail.any():
        return model
    lost = halve(np.abs(resize_to(background.spare_detail, background.guessed.shape)))
    lost = 255 * LOST_DETAIL_NOISE_FACTOR * cv2.blur(lost, (3, 3))
    is_luma = np.array([plane != "chroma" for plane in PLANES])
    noise = encode_noise(np.hypot(decode_noise(model.noise), lost[..., None] * is_luma))
    background = replace(background, spare_detail=np.zeros_like(background.spare_detail))
    return replace(model, background=background, noise=noise)


def export_factors(path: Path, target: Path) -> None:
    """Copy the factors of a model file that fgbg has just written into a file of their own."""
    with np.load(path) as arrays:
        write_arrays(target, {name: arrays[name] for name in FACTOR_ARRAYS})


def stored_bytes(path: Path) -> dict[str, int]:
    """Return the bytes on disk of a model file, and of the parts that add up to it.

    The factors take exactly the size of the file that `export_factors` writes.
    """
    members, total = member_bytes(path), path.stat().st_size
    sizes = {part: sum(members.get(name, 0) for name in names) for part, names in PARTS.items()}
    sizes["factors"] += END_RECORD_BYTES
    return sizes | {"other": total - sum(sizes.values()), "file": total}


def read_fit_record(path: Path) -> tuple[FitRecord, np.ndarray]:
    """Return the fit record and D of a file that fgbg has just written, without its images."""
    with np.load(path) as arrays:
        return _build_fit_record(arrays), arrays["D"]


def mode_count(path: Path) -> int:
    """Return the number of modes in a file that fgbg has just written."""
    with np.load(path) as arrays:
        return arrays["weights"].shape[1]


def format_version(path: Path) -> int:
    """Return the format version of a model file."""
    return read_arrays(path, {"format_version": ("i", "")})["format_version"].item()


def load(path: Path) -> SegmentModel:
    """Read a model of any format. Raise InputError if the file is unreadable or inconsistent."""
    try:
        if (version := format_version(path)) not in _LAYOUTS:
            raise InputError(
                f"{path} is in format {version}, and this fgbg reads formats 1 to "
                f"{FORMAT_VERSION}. Upgrade fgbg."
            )
        arrays = read_arrays(path, _LAYOUTS[version], partial(_check_shapes, path))
        _check_values(arrays)
        if version < 2:
            arrays = format_1.migrate(arrays)
        if version < 3:
            arrays |= {"modes": NO_MODES.luma, "mode_chroma": NO_MODES.chroma}
            arrays |= {"weights": np.empty((len(arrays["D"]), 0)), "rested": np.array(0)}
        return _build_model(arrays)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:
        # The zip and .npy readers raise many exception types on damaged bytes.
        raise InputError(f"{path} is damaged or is not an fgbg model ({error}).") from error


def _check_shapes(path: Path, shapes: Shapes, lengths: dict[str, int]) -> None:
    """Check that the declared shapes describe one model, before any array is unpacked."""
    shape = lengths["m"], lengths["n"]
    check_frame_size(path, *shape)
    working = working_shape(shape)
    for axis, length in zip("hwpq", (*working, *half_shape(working)), strict=True):
        if lengths.get(axis, length) != length:
            raise ValueError("its working size does not follow from its frame size")
    if lengths["R"] > min(shape):
        raise ValueError(f"its rank of {lengths['R']} is above the frame's shorter side")
    if shapes["losses"][0] > MAX_ITERATIONS:
        raise ValueError(f"it records more than {MAX_ITERATIONS:,} iterations")
    counts = {"border": 1, "spare_detail": 1, "chroma": 2, "mode_chroma": lengths.get("k")}
    for name, count in counts.items():
        if name in shapes and shapes[name][0] not in (0, count):
            raise ValueError(f"{name} has shape {shapes[name]}")


def _check_values(arrays: Arrays) -> None:
    """Raise ValueError if any array holds values that no model could have."""
    for name, array in arrays.items():
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{name} holds nan or inf")
    for name in ("scale", "precision", "pixel_aspect"):
        if arrays[name] <= 0:
            raise ValueError(f"{name} is {arrays[name]}")
    if arrays["pixel_type"].item() not in PIXEL_TYPES:
        raise ValueError("its pixel_type is unknown")
    if (np.diff(arrays["timestamps"]) <= 0).any():
        raise ValueError("its timestamps do not rise")
    for name in arrays.keys() & {"light_frames", "shift_frames"}:
        if (np.diff(arrays[name], prepend=-1, append=len(arrays["D"])) <= 0).any():
            raise ValueError(f"its {name} are not rising rows of D")
    if "modes" in arrays and not 0 <= arrays["rested"] <= len(arrays["modes"]):
        raise ValueError("rested does not fit its modes")


def _build_fit_record(arrays: Arrays) -> FitRecord:
    settings = json.loads(arrays["settings"].item())
    if not 0 < settings["delta"] < math.inf:
        raise ValueError(f"delta is {settings['delta']}")
    return FitRecord(settings, arrays["losses"].tolist())


def _build_model(arrays: Arrays) -> SegmentModel:
    """Build a segment's model from the arrays of a model file."""

    def as_float32(name: str) -> np.ndarray:
        return np.ascontiguousarray(arrays[name], np.float32)

    basis = Basis(as_float32("U"), as_float32("V"), as_float32("detail"), as_float32("typical"))
    if not np.allclose(basis.gain(as_float32("D")), arrays["gain"], atol=1e-3):
        raise ValueError("gain does not follow from D")
    background = Background(
        basis,
        Levels(arrays["offset"].item(), arrays["scale"].item()),
        arrays["pixel_type"].item(),
        arrays["precision"].item(),
        np.dstack(list(as_float32("chroma"))) if len(arrays["chroma"]) else None,
        next(iter(as_float32("border")), None),
        next(iter(as_float32("spare_detail")), None),
        arrays["guessed"],
        _build_fit_record(arrays),
        Modes(as_float32("modes"), as_float32("mode_chroma"), arrays["rested"].item()),
    )
    return SegmentModel(
        background,
        np.dstack(list(arrays["spread"])),
        unpack_states(arrays),
        arrays["timestamps"],
        arrays["first_frame"].item(),
        arrays["pixel_aspect"].item(),
    )
