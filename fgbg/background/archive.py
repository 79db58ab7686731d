"""`background.npz`: what it holds, and the model that this makes. See docs/format.md."""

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
from fgbg.background.npz import (
    Arrays,
    Layout,
    check_layout,
    read_arrays,
    read_headers,
    write_arrays,
)
from fgbg.background.segment import SegmentModel, tabulate_states
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.images import half_shape, working_shape

FORMAT_VERSION = 3
PIXEL_TYPES = ("uint8", "uint16", "float32", "float64")
# A fit takes tens of iterations, and its record has a loss for each.
MAX_ITERATIONS = 10**6

_SHARED: Layout = {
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
    1: _SHARED | format_1.LAYOUT,
    2: _SHARED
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
_PARTS = {"factors": ("U", "V", "D"), "detail": ("detail",)}


def save(model: SegmentModel, path: Path, packed: bool = True) -> None:
    """One that is not `packed` is many times as large, and as quick to write and read."""
    background, basis = model.background, model.background.basis
    # In the format's NumPy lines, these two decide the type of a background.
    number = np.float64 if background.pixel_type == "float64" else np.float32
    chroma = [] if background.chroma is None else list(np.moveaxis(background.chroma, 2, 0))
    arrays: dict[str, Any] = {
        "format_version": 2,  # Without modes, so that the release before format 3 opens it too.
        "U": basis.U,
        "V": basis.V,
        "D": np.asfortranarray(model.D),  # A component's run through time packs best.
        "detail": _narrow(basis.detail),
        "gain": basis.gain(model.D),
        "offset": number(background.levels.offset),
        "scale": number(background.levels.scale),
        "first_frame": model.first_frame,
        "timestamps": model.timestamps,
        "typical": basis.typical,
        "precision": background.precision,
        "pixel_type": background.pixel_type,
        "pixel_aspect": float(model.pixel_aspect),
        "settings": json.dumps(background.record.settings),
        "losses": np.array(background.record.losses, float),
        **_light_and_shift(model.lights, model.shifts),
        "border": _images([background.border], background.shape),
        "spare_detail": _images([background.spare_detail], background.shape),
        "chroma": _images(chroma, background.guessed.shape),
        "spread": np.ascontiguousarray(np.moveaxis(model.noise, 2, 0)),
        "guessed": background.guessed,
    }
    if modes := background.modes:
        tints = [] if modes.chroma is None else list(modes.chroma)
        arrays |= {
            "format_version": FORMAT_VERSION,
            "modes": _narrow(modes.luma),
            "mode_chroma": _images(tints, (*model.noise.shape[:2], 2)),
            "weights": np.asfortranarray(model.weights),
            "rested": modes.rested,
        }
    write_arrays(path, arrays, packed)


def _light_and_shift(lights: dict[int, np.ndarray], shifts: dict[int, np.ndarray]) -> Arrays:
    lit, shifted = sorted(lights), sorted(shifts)
    return {
        "light_frames": np.array(lit, np.int32),
        "light": np.array([lights[row] for row in lit] or np.empty((0, 1, 1)), np.int8),
        "shift_frames": np.array(shifted, np.int32),
        "shift": np.array([shifts[row] for row in shifted], np.float32).reshape(-1, 2, 3),
    }


def _by_row(arrays: Arrays, name: str) -> dict[int, np.ndarray]:
    return dict(zip(arrays[f"{name}_frames"].tolist(), arrays[name], strict=True))


def save_states(states: list[State], path: Path) -> None:
    """Those of some frames, until their segment's file is written."""
    D, lights, shifts, weights = tabulate_states(states)
    write_arrays(path, {"D": D, "weights": weights, **_light_and_shift(lights, shifts)}, False)


def load_states(path: Path) -> list[State]:
    arrays = read_arrays(path, ["D", "weights", *_light_and_shift({}, {})])
    lights, shifts = _by_row(arrays, "light"), _by_row(arrays, "shift")
    rows = enumerate(zip(arrays["D"], arrays["weights"], strict=True))
    return [State(row, lights.get(at), shifts.get(at), weights) for at, (row, weights) in rows]


def _narrow(values: np.ndarray) -> np.ndarray:
    half = values.clip(-1e4, 1e4).astype(np.float16)
    return half if np.array_equal(half, values) else values


def _images(images: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    """A stack of those that are not None."""
    there = [image for image in images if image is not None]
    return _narrow(np.array(there, np.float32).reshape(-1, *shape))


def stored_bytes(path: Path) -> dict[str, int]:
    """What the factors, the detail image and the whole file take on disk."""
    with zipfile.ZipFile(path) as archive:
        parts = {
            part: sum(archive.getinfo(f"{name}.npy").compress_size for name in names)
            for part, names in _PARTS.items()
        }
    return {**parts, "file": path.stat().st_size}


def fit_of(path: Path) -> tuple[FitRecord, np.ndarray]:
    """The record and the D of a file that we have just written, without unpacking its images."""
    arrays = read_arrays(path, ["settings", "losses", "D"])
    return _record(arrays), arrays["D"]


def mode_count(path: Path) -> int:
    return read_arrays(path, ["weights"])["weights"].shape[1] if format_version(path) > 2 else 0


def _record(arrays: Arrays) -> FitRecord:
    settings = json.loads(arrays["settings"].item())
    if not 0 < settings["delta"] < math.inf:
        raise ValueError(f"delta is {settings['delta']}")
    return FitRecord(settings, arrays["losses"].tolist())


def format_version(path: Path) -> int:
    check_layout(read_headers(path, ["format_version"]), {"format_version": ("i", "")})
    version = read_arrays(path, ["format_version"])["format_version"].item()
    if version not in _LAYOUTS:
        raise InputError(
            f"{path} is in format {version}, and this fgbg reads formats 1 to {FORMAT_VERSION}. "
            "Upgrade fgbg."
        )
    return int(version)


def load(path: Path) -> SegmentModel:
    try:
        version = format_version(path)
        _check_shapes(path, _LAYOUTS[version])
        arrays = read_arrays(path, _LAYOUTS[version])
        _check_values(arrays)
        return _model(format_1.migrated(arrays) if version == 1 else arrays)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # The zip and .npy readers raise a dozen kinds on damaged bytes.
        raise InputError(f"{path} is damaged or is not an fgbg model ({error}).") from error


def _check_shapes(path: Path, layout: Layout) -> None:
    """Check that the declared shapes describe one model, before any array is unpacked."""
    headers = read_headers(path, layout)
    lengths = check_layout(headers, layout)
    shape = lengths["m"], lengths["n"]
    check_frame_size(path, *shape)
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


def _modes(arrays: Arrays) -> Modes:
    luma, chroma = (arrays[name].astype(np.float32) for name in ("modes", "mode_chroma"))
    if not 0 <= arrays["rested"] <= len(luma):
        raise ValueError("rested does not fit its modes")
    return Modes(luma, chroma if len(chroma) else None, arrays["rested"].item())


def _model(arrays: Arrays) -> SegmentModel:
    def floats(name: str) -> np.ndarray:
        return np.ascontiguousarray(arrays[name], np.float32)

    basis, D = Basis(*map(floats, ("U", "V", "detail", "typical"))), floats("D")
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
        _record(arrays),
        _modes(arrays) if "modes" in arrays else None,
    )
    return SegmentModel(
        background,
        np.dstack(list(arrays["spread"])),
        D,
        _by_row(arrays, "light"),
        _by_row(arrays, "shift"),
        floats("weights") if background.modes else np.empty((len(D), 0), np.float32),
        arrays["timestamps"],
        arrays["first_frame"].item(),
        arrays["pixel_aspect"].item(),
    )
