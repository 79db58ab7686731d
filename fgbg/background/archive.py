"""`background.npz`: writing it, and reading it without trusting it. See docs/format.md."""

import json
import math
import zipfile
from pathlib import Path

import numpy as np

from fgbg.background.basis import Basis
from fgbg.background.fit import FitRecord
from fgbg.background.model import SegmentModel, View
from fgbg.background.scene import Scene, Tolerance
from fgbg.errors import InputError
from fgbg.files import bytes_text, check_frame_size, replacing
from fgbg.images import Levels

FORMAT_VERSION = 1
# An 8K model of ten minutes unpacks to about 0.2 GB.
MAX_UNPACKED_BYTES = 2**31
PIXEL_TYPES = ("uint8", "uint16", "float32")

# Each array's kind of number and its axes. Axes with the same letter have the same length.
_LAYOUT = {
    "format_version": ("i", ""),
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
    "losses": ("f", "i"),
    "scene": ("u", "hwc"),
    "shaky": ("b", ""),
    "threshold": ("u", "hw"),
    "restless": ("b", "hw"),
    "variants": ("u", "kchw"),
}
_PARTS = {"factors": ("U", "V", "D"), "detail": ("detail",)}


def save(segment: SegmentModel, path: Path) -> None:
    view, tolerance, basis = segment.view, segment.tolerance, segment.view.basis
    half = basis.detail.clip(-1e4, 1e4).astype(np.float16)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(
            file,
            format_version=FORMAT_VERSION,
            U=basis.U,
            V=basis.V,
            D=np.asfortranarray(segment.D),  # A component's run through time deflates best.
            detail=half if np.array_equal(half, basis.detail) else basis.detail,
            gain=basis.gain(segment.D),
            offset=np.float32(basis.levels.offset),
            scale=np.float32(basis.levels.scale),
            first_frame=segment.first_frame,
            timestamps=segment.timestamps,
            typical=basis.typical,
            precision=basis.precision,
            pixel_type=segment.pixel_type,
            pixel_aspect=float(segment.pixel_aspect),
            settings=json.dumps(view.record.settings),
            losses=np.array(view.record.losses, float),
            scene=np.atleast_3d(view.scene.image),
            shaky=view.scene.shaky,
            threshold=tolerance.threshold,
            restless=tolerance.restless,
            variants=tolerance.variants,
        )


def stored_bytes(path: Path) -> dict[str, int]:
    """What the factors, the detail image and the whole file take on disk."""
    with zipfile.ZipFile(path) as archive:
        parts = {
            part: sum(archive.getinfo(f"{name}.npy").compress_size for name in names)
            for part, names in _PARTS.items()
        }
    return {**parts, "file": path.stat().st_size}


def load(path: Path) -> SegmentModel:
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = _read(archive, path)
        return _segment(arrays, path)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # The zip and .npy readers raise a dozen kinds on damaged bytes.
        raise InputError(f"{path} is damaged or is not an fgbg model ({error}).") from error


def _read(archive: zipfile.ZipFile, path: Path) -> dict[str, np.ndarray]:
    unpacked = sum(entry.file_size for entry in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {bytes_text(unpacked)}; the limit is "
            f"{bytes_text(MAX_UNPACKED_BYTES)}. Fit it again with a shorter --segment."
        )
    arrays = {}
    for name in _LAYOUT:
        if f"{name}.npy" not in archive.namelist():
            raise InputError(f"{path} is not an fgbg model, or not a whole one: it has no {name}.")
        arrays[name] = _read_array(archive, f"{name}.npy")
        if name == "format_version" and (version := arrays[name].item()) != FORMAT_VERSION:
            raise InputError(
                f"{path} is in format {version}, and this fgbg reads format {FORMAT_VERSION}. "
                "Upgrade fgbg."
            )
    return arrays


def _read_array(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    """The header is checked first, because NumPy allocates whatever it claims."""
    npy = np.lib.format
    with archive.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise ValueError(f"{member} holds pickled objects")
        if file.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(member).file_size:
            raise ValueError(f"{member} is not the size that its header gives")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _check(arrays: dict[str, np.ndarray]) -> None:
    lengths: dict[str, int] = {}
    for name, (kind, axes) in _LAYOUT.items():
        array = arrays[name]
        if (
            array.dtype.kind != kind
            or array.ndim != len(axes)
            or (kind == "u" and array.itemsize > 1)
        ):
            raise ValueError(f"{name} is {array.dtype} of shape {array.shape}")
        for axis, length in zip(axes, array.shape, strict=True):
            if lengths.setdefault(axis, length) != length or (length == 0 and axis not in "ik"):
                raise ValueError(f"{name} has shape {array.shape}, which does not fit the rest")
        if kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"{name} holds nan or inf")
    for name in ("scale", "precision", "pixel_aspect"):
        if arrays[name] <= 0:
            raise ValueError(f"{name} is {arrays[name]}")
    if lengths["c"] not in (1, 3) or lengths["h"] > lengths["m"] or lengths["w"] > lengths["n"]:
        raise ValueError(f"scene has shape {arrays['scene'].shape}")
    if arrays["pixel_type"].item() not in PIXEL_TYPES:
        raise ValueError("its pixel_type is unknown")
    if (np.diff(arrays["timestamps"]) <= 0).any():
        raise ValueError("its timestamps do not rise")


def _segment(arrays: dict[str, np.ndarray], path: Path) -> SegmentModel:
    _check(arrays)
    check_frame_size(path, *arrays["detail"].shape)
    U, V, D, detail, typical = (
        np.ascontiguousarray(arrays[name], np.float32)
        for name in ("U", "V", "D", "detail", "typical")
    )
    settings = json.loads(arrays["settings"].item())
    if not 0 < settings["delta"] < math.inf:
        raise ValueError(f"delta is {settings['delta']}")
    levels = Levels(arrays["offset"].item(), arrays["scale"].item())
    basis = Basis(U, V, detail, typical, levels, settings["delta"], arrays["precision"].item())
    if not np.allclose(basis.gain(D), arrays["gain"], atol=1e-3):
        raise ValueError("gain does not follow from D")
    image = arrays["scene"] if arrays["scene"].shape[2] == 3 else arrays["scene"][..., 0]
    scene = Scene(np.ascontiguousarray(image), arrays["shaky"].item())
    return SegmentModel(
        View(basis, scene, FitRecord(settings, arrays["losses"].tolist())),
        Tolerance(arrays["threshold"], arrays["restless"], arrays["variants"]),
        D,
        arrays["timestamps"],
        arrays["first_frame"].item(),
        arrays["pixel_type"].item(),
        arrays["pixel_aspect"].item(),
    )
