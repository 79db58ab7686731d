"""Read movies from HDF5 files, as CaImAn, NWB and MATLAB save them, a frame at a time."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_block_size
from fgbg.io.choice import StreamChoice
from fgbg.io.stacks import Stack, StackSource, guess_axes

with suppress(ImportError):
    # Importing hdf5plugin registers Blosc, LZ4 and other compression filters with HDF5.
    import_module("hdf5plugin")

# An HDF5 chunk may span many frames. The cache must hold all the chunks of one frame, or they are
# decompressed again for every frame.
_CHUNK_CACHE = {"rdcc_nbytes": 2**28, "rdcc_nslots": 100_003, "rdcc_w0": 1.0}
# An array with a side shorter than this many pixels is a table, such as one of motion shifts. It is
# read as a movie only if the file has no larger one.
_MIN_FRAME_SIDE = 8
# Nested virtual datasets are followed to this depth, since they may form a cycle.
_MAX_VIRTUAL_DEPTH = 8
_RATE_NAMES = ("fr", "fps", "frame_rate", "framerate", "rate")
# The NWB types of image series whose fourth axis may be RGB, followed by the types whose fourth
# axis is always depth.
_NWB_CAMERA_SERIES = ("ImageSeries", "OpticalSeries")
_NWB_VOLUME_SERIES = ("ImageMaskSeries", "OnePhotonSeries", "TwoPhotonSeries")


def open_hdf5(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> StackSource:
    broken_links: list[str] = []
    try:
        file = h5py.File(path, "r", locking="best-effort", **_CHUNK_CACHE)
        datasets = dict(_list_datasets(file, "", {file["/"]}, broken_links))
        movies = [stack for name in datasets if (stack := _dataset_as_stack(file, name))]
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path} is damaged, in use, or not an HDF5 file ({error}).") from None
    for link in broken_links:
        message = f"{path} links {link}, which is not there."
        if not movies:
            raise InputError(message)
        diagnostics.warn(message)
    if not movies:
        shapes = [f"{name} {dataset.shape}" for name, dataset in datasets.items()]
        contents = ", ".join(shapes[:5]) or "no dataset"
        raise InputError(f"{path} holds no array of (frames, rows, columns). It has {contents}.")
    large = [stack for stack in movies if min(stack.frame_shape) >= _MIN_FRAME_SIDE]
    source = StackSource(str(path), [path], large or movies, choice, diagnostics)
    dataset = datasets[source.stack.label]
    source.files = list(dict.fromkeys([path, *_list_data_files(dataset, path)]))
    if _has_unwritten_parts(dataset):
        diagnostics.warn(
            f"Parts of {dataset.name} in {path} were never written, as when a recording is cut "
            f"short. They read as {dataset.fillvalue}."
        )
    return source


def _list_datasets(
    group: h5py.Group, name: str, seen: set[h5py.HLObject], broken_links: list[str]
) -> Iterator[tuple[str, h5py.Dataset]]:
    """Yield each dataset below a group once, with its full name. Follow links to other files."""
    for key in sorted(group):
        link, item = group.get(key, getlink=True), group.get(key)
        if isinstance(link, h5py.ExternalLink) and item is None:
            broken_links.append(f"{name}/{key} to {link.path} in {link.filename}")
        elif item not in seen and not isinstance(link, h5py.SoftLink):
            seen.add(item)
            if isinstance(item, h5py.Group):
                yield from _list_datasets(item, f"{name}/{key}", seen, broken_links)
            elif isinstance(item, h5py.Dataset):
                yield f"{name}/{key}", item


def _dataset_as_stack(file: h5py.File, name: str) -> Stack | None:
    """Return a `Stack` for the dataset of this name, or None if it is not a movie."""
    dataset = file[name]
    if not dataset.size or dataset.dtype.kind not in "buif":
        return None
    if not (axes := _nwb_axes(file, name) or _stated_axes(dataset) or guess_axes(dataset.shape)):
        return None
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores an array's axes in reverse order.
        axes = axes.translate(str.maketrans("YXQ", "XYC"))
    stamps: Any = dataset.parent.get("timestamps") if dataset.name.endswith("/data") else ()
    if getattr(stamps, "ndim", 0) != 1 or stamps.dtype.kind != "f":
        stamps = ()
    stack = Stack(
        dataset.__getitem__,
        axes,
        dataset.shape,
        name,
        fps=_stated_frame_rate(dataset),
        stamps=stamps,
    )
    return stack if stack.long_axes(exclude="YXS") else None


def _nwb_axes(file: h5py.File, name: str) -> str | None:
    """Return the axes of an NWB image series, which the schema gives as (frame, x, y[, z])."""
    group, _, member = name.rpartition("/")
    kind = file[group or "/"].attrs.get("neurodata_type")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if member != "data" or kind not in _NWB_CAMERA_SERIES + _NWB_VOLUME_SERIES:
        return None
    if kind in _NWB_CAMERA_SERIES and file[name].shape[3:] == (3,):
        return "TXYS"
    return {3: "TXY", 4: "TXYZ"}.get(file[name].ndim)


def _stated_axes(dataset: h5py.Dataset) -> str | None:
    """Return the axes that ilastik's tags, an `axes` attribute or the dimension labels state."""
    words = [dimension.label for dimension in dataset.dims]
    with suppress(KeyError, TypeError, ValueError):
        if "axistags" in dataset.attrs:
            words = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
        elif isinstance(stated := dataset.attrs["axes"], str | bytes):
            words = list(stated if isinstance(stated, str) else stated.decode())
    axes = "".join(word[:1].upper() for word in words)
    return axes if len(axes) == dataset.ndim and axes.count("Y") == axes.count("X") == 1 else None


def _stated_frame_rate(dataset: h5py.Dataset) -> float | None:
    """Return the frame rate from the attributes of a dataset, its group or its file."""
    owners = dataset, dataset.parent.get("starting_time"), dataset.parent, dataset.file
    for attributes in (owner.attrs for owner in owners if owner is not None):
        for name in _RATE_NAMES:
            with suppress(KeyError, TypeError, ValueError):
                if 0 < (rate := float(np.asarray(attributes[name]).item())) < math.inf:
                    return rate
    return None


def _list_data_files(dataset: h5py.Dataset, path: Path, depth: int = 0) -> Iterator[Path]:
    """Yield the files that hold a dataset's values, and raise unless all can be read.

    HDF5 itself gives a vague error for a missing filter, and zeros for a missing part.
    """
    yield (holder := Path(dataset.file.filename))
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is packed with the filter {name.decode(errors='replace') or code}. "
                "Install it: pip install hdf5plugin"
            )
        # Limit the size of a compressed chunk, because HDF5 unpacks a chunk whole.
        check_block_size(holder, math.prod(dataset.chunks) * dataset.dtype.itemsize)
    if not dataset.is_virtual or depth >= _MAX_VIRTUAL_DEPTH:
        return
    for part in dataset.virtual_sources():
        named = holder if part.file_name == "." else holder.parent / part.file_name
        part_path = named if named.is_file() else holder.parent / named.name
        subject = f"{path} keeps its frames in {part.dset_name} of {part.file_name}"
        try:
            with h5py.File(part_path, "r", locking="best-effort") as file:
                if not isinstance(target := file.get(part.dset_name), h5py.Dataset):
                    raise InputError(f"{subject}, which has no such dataset.")
                if target.size < _mapped_size(part.vspace):
                    raise InputError(f"{subject}, which holds too few: {target.shape}.")
                yield from _list_data_files(target, path, depth + 1)
        except OSError:
            raise InputError(f"{subject}, which is not there, damaged or in use.") from None


def _mapped_size(space: h5py.h5s.SpaceID) -> int:
    """Return how many values a virtual dataset takes from one source, or 0 if unlimited."""
    with suppress(RuntimeError, ValueError):
        if 0 <= (count := space.get_select_npoints()) < 2**62:
            return count
    return 0


def _has_unwritten_parts(dataset: h5py.Dataset) -> bool:
    """Return whether parts of a dataset were never written."""
    if dataset.is_virtual:
        counts = [_mapped_size(part.vspace) for part in dataset.virtual_sources()]
        return all(counts) and sum(counts) < dataset.size
    if dataset.chunks is None:
        return not (dataset.external or dataset.id.get_storage_size())
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return dataset.id.get_num_chunks() < math.prod(math.ceil(side / step) for side, step in sides)
