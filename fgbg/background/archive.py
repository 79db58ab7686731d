"""Saves and loads `background.npz`, the model file that docs/format.md describes."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.background import format_1
from fgbg.background.basis import Basis
from fgbg.background.levels import Levels
from fgbg.background.model import Background, FitRecord, State
from fgbg.background.modes import Modes
from fgbg.background.noise import PLANES
from fgbg.background.npz import ArrayReader, Arrays, Layout, check_layout, open_arrays, write_arrays
from fgbg.background.segment import SegmentModel, tabulate_states
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.images import half_shape, working_shape

FORMAT_VERSION = 3
PIXEL_TYPES = ("uint8", "uint16", "float32", "float64")
# The most losses that a file may record. There is one for each iteration, and a fit takes tens.
MAX_ITERATIONS = 10**6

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
_LAYOUTS = {
    1: _COMMON_LAYOUT | format_1.LAYOUT,
    2: _COMMON_LAYOUT
    | {
        "light_frames": ("i", "a"),
        "light": ("i", "ayx"),
        "shift_frames": ("i", "b"),
        "shift": ("f", "b23"),
        "border": ("f", "?mn"),
        "spare_detail": ("f", "?mn"),
        "chroma": ("f", "?hw"),
        "spread": ("u", f"{len(PLANES)}pq"),
        "guessed": ("b", "hw"),
    },
}
_LAYOUTS[3] = _LAYOUTS[2] | {
    "modes": ("f", "khw"),
    "mode_chroma": ("f", "?pq2"),
    "weights": ("f", "lk"),
    "rested": ("i", ""),
}
# The groups of arrays whose sizes on disk are reported.
_SIZE_GROUPS = {"factors": ("U", "V", "D"), "detail": ("detail",)}


def save(model: SegmentModel, path: Path, compress: bool = True) -> None:
    """Write a model as an .npz file. With compress=False it is larger and faster to write."""
    background = model.background
    basis = background.basis
    # The type of `offset` and `scale` decides the type of a background that NumPy alone rebuilds.
    scalar_type = np.float64 if background.pixel_type == "float64" else np.float32
    chroma = [] if background.chroma is None else list(np.moveaxis(background.chroma, 2, 0))
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "U": basis.U,
        "V": basis.V,
        "D": np.asfortranarray(model.D),  # Each column changes slowly, so columns compress best.
        "detail": _to_float16_if_exact(basis.detail),
        "gain": basis.gain(model.D),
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
        **_pack_light_and_shift(model.lights, model.shifts),
        "border": _stack_optional([background.border], background.shape),
        "spare_detail": _stack_optional([background.spare_detail], background.shape),
        "chroma": _stack_optional(chroma, background.guessed.shape),
        "spread": np.ascontiguousarray(np.moveaxis(model.noise, 2, 0)),
        "guessed": background.guessed,
        **_pack_modes(model),
    }
    write_arrays(path, arrays, compress)


def _pack_modes(model: SegmentModel) -> dict[str, Any]:
    """Return the arrays that describe the modes. They are empty if the model has no modes."""
    modes = model.background.modes
    weights = model.weights
    if not modes:
        modes = Modes(np.empty((0, *model.background.guessed.shape), np.float32), None)
        weights = np.empty((len(model.D), 0), np.float32)
    chroma = [] if modes.chroma is None else list(modes.chroma)
    return {
        "modes": _to_float16_if_exact(modes.luma),
        "mode_chroma": _stack_optional(chroma, (*model.noise.shape[:2], 2)),
        "weights": np.asfortranarray(weights),
        "rested": modes.rested,
    }


def _pack_light_and_shift(lights: dict[int, np.ndarray], shifts: dict[int, np.ndarray]) -> Arrays:
    """Return the light maps and shifts as stacks, each with the rows of D that they belong to."""
    lit = sorted(lights)
    shifted = sorted(shifts)
    return {
        "light_frames": np.array(lit, np.int32),
        "light": np.array([lights[row] for row in lit] or np.empty((0, 1, 1)), np.int8),
        "shift_frames": np.array(shifted, np.int32),
        "shift": np.array([shifts[row] for row in shifted], np.float32).reshape(-1, 2, 3),
    }


def _unpack_by_row(arrays: Arrays, name: str) -> dict[int, np.ndarray]:
    """Return the "light" or "shift" stack as a dictionary whose keys are rows of D."""
    return dict(zip(arrays[f"{name}_frames"].tolist(), arrays[name], strict=True))


def save_states(states: list[State], path: Path) -> None:
    """Write frames' states to a temporary file, to be gathered into their segment's model later."""
    D, lights, shifts, weights = tabulate_states(states)
    arrays = {"D": D, "weights": weights, **_pack_light_and_shift(lights, shifts)}
    write_arrays(path, arrays, compress=False)


def load_states(path: Path) -> list[State]:
    """Read a file that `save_states` wrote."""
    with open_arrays(path) as reader:
        arrays = reader.read_arrays(["D", "weights", *_pack_light_and_shift({}, {})])
    lights = _unpack_by_row(arrays, "light")
    shifts = _unpack_by_row(arrays, "shift")
    rows = enumerate(zip(arrays["D"], arrays["weights"], strict=True))
    return [State(row, lights.get(i), shifts.get(i), weights) for i, (row, weights) in rows]


def _to_float16_if_exact(values: np.ndarray) -> np.ndarray:
    half = values.clip(-1e4, 1e4).astype(np.float16)
    return half if np.array_equal(half, values) else values


def _stack_optional(images: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    """Stack the images that are not None. The stack may be empty."""
    present = [image for image in images if image is not None]
    return _to_float16_if_exact(np.array(present, np.float32).reshape(-1, *shape))


def stored_bytes(path: Path) -> dict[str, int]:
    """Return the bytes on disk of the factors, the detail image and the whole file."""
    with zipfile.ZipFile(path) as archive:
        parts = {
            part: sum(archive.getinfo(f"{name}.npy").compress_size for name in names)
            for part, names in _SIZE_GROUPS.items()
        }
    return {**parts, "file": path.stat().st_size}


def read_fit_record(path: Path) -> tuple[FitRecord, np.ndarray]:
    """Return the fit record and D of a file that fgbg has just written, without its images."""
    with open_arrays(path) as reader:
        arrays = reader.read_arrays(["settings", "losses", "D"])
    return _build_record(arrays), arrays["D"]


def mode_count(path: Path) -> int:
    """Return the number of modes in a model file."""
    with open_arrays(path) as reader:
        if _read_version(reader) < 3:
            return 0
        return reader.read_headers(["weights"])["weights"].shape[1]


def _build_record(arrays: Arrays) -> FitRecord:
    settings = json.loads(arrays["settings"].item())
    if not 0 < settings["delta"] < math.inf:
        raise ValueError(f"delta is {settings['delta']}")
    return FitRecord(settings, arrays["losses"].tolist())


def format_version(path: Path) -> int:
    """Return the format version of a model file."""
    with open_arrays(path) as reader:
        return _read_version(reader)


def _read_version(reader: ArrayReader) -> int:
    check_layout(reader.read_headers(["format_version"]), {"format_version": ("i", "")})
    version = reader.read_arrays(["format_version"])["format_version"].item()
    if version not in _LAYOUTS:
        raise InputError(
            f"{reader.path} is in format {version}, and this fgbg reads formats 1 to "
            f"{FORMAT_VERSION}. Upgrade fgbg."
        )
    return int(version)


def load(path: Path) -> SegmentModel:
    """Read a model of any format. Raise InputError if the file is unreadable or inconsistent."""
    try:
        with open_arrays(path) as reader:
            version = _read_version(reader)
            _check_shapes(reader, _LAYOUTS[version])
            arrays = reader.read_arrays(_LAYOUTS[version])
        _check_values(arrays)
        return _build_model(format_1.migrate(arrays) if version == 1 else arrays)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # The zip and .npy readers raise a dozen kinds on damaged bytes.
        raise InputError(f"{path} is damaged or is not an fgbg model ({error}).") from error


def _check_shapes(reader: ArrayReader, layout: Layout) -> None:
    """Check that the declared shapes describe one model, before any array is unpacked."""
    headers = reader.read_headers(layout)
    lengths = check_layout(headers, layout)
    shape = lengths["m"], lengths["n"]
    check_frame_size(reader.path, *shape)
    working = working_shape(shape)
    for axis, length in zip("hwpq", (*working, *half_shape(working)), strict=True):
        if lengths.get(axis, length) != length:
            raise ValueError("its working size does not follow from its frame size")
    if lengths["R"] > min(shape):
        raise ValueError(f"its rank of {lengths['R']} is above the frame's shorter side")
    if headers["losses"].shape[0] > MAX_ITERATIONS:
        raise ValueError(f"it records more than {MAX_ITERATIONS:,} iterations")
    counts = {"border": 1, "spare_detail": 1, "chroma": 2, "mode_chroma": lengths.get("k")}
    for name, count in counts.items():
        if name in headers and headers[name].shape[0] not in (0, count):
            raise ValueError(f"{name} has shape {headers[name].shape}")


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


def _build_modes(arrays: Arrays) -> Modes | None:
    if "modes" not in arrays:
        return None
    luma, chroma = (arrays[name].astype(np.float32) for name in ("modes", "mode_chroma"))
    if not 0 <= arrays["rested"] <= len(luma):
        raise ValueError("rested does not fit its modes")
    if not len(luma):
        return None
    return Modes(luma, chroma if len(chroma) else None, arrays["rested"].item())


def _build_model(arrays: Arrays) -> SegmentModel:
    def floats(name: str) -> np.ndarray:
        return np.ascontiguousarray(arrays[name], np.float32)

    basis = Basis(floats("U"), floats("V"), floats("detail"), floats("typical"))
    D = floats("D")
    if not np.allclose(basis.gain(D), arrays["gain"], atol=1e-3):
        raise ValueError("gain does not follow from D")
    background = Background(
        basis,
        Levels(arrays["offset"].item(), arrays["scale"].item()),
        arrays["pixel_type"].item(),
        arrays["precision"].item(),
        np.dstack(list(floats("chroma"))) if len(arrays["chroma"]) else None,
        next(iter(floats("border")), None),
        next(iter(floats("spare_detail")), None),
        arrays["guessed"],
        _build_record(arrays),
        _build_modes(arrays),
    )
    return SegmentModel(
        background,
        np.dstack(list(arrays["spread"])),
        D,
        _unpack_by_row(arrays, "light"),
        _unpack_by_row(arrays, "shift"),
        floats("weights") if background.modes else np.empty((len(D), 0), np.float32),
        arrays["timestamps"],
        arrays["first_frame"].item(),
        arrays["pixel_aspect"].item(),
    )
