"""Read movies from HDF5 files, as CaImAn, NWB and MATLAB save them, a frame at a time."""

import json
import math
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_block_size
from fgbg.io.choice import StreamChoice
from fgbg.io.source import Kind, Source
from fgbg.io.stacks import Key, Stack, StackSource, choose_series, guess_axes, list_series

# An HDF5 chunk may span many frames. The cache must hold all the chunks of one frame, or they are
# decompressed again for every frame.
_CHUNK_CACHE = {"rdcc_nbytes": 2**28, "rdcc_nslots": 100_003, "rdcc_w0": 1.0}
# An array with a side shorter than this many pixels is a table, such as one of motion shifts. It is
# read as a movie only if the file has no larger one.
_MIN_FRAME_SIDE = 8
# Nested virtual datasets are followed to this depth, since they may form a cycle.
_MAX_VIRTUAL_DEPTH = 8
_RATE_NAMES = ("fr", "fps", "frame_rate", "framerate", "rate")
# NWB's ImageSeries and the core types that extend it.
_NWB_IMAGE_SERIES = (
    "ImageSeries", "ImageMaskSeries", "OpticalSeries", "OnePhotonSeries", "TwoPhotonSeries",
)  # fmt: skip


def _open_hdf5(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> Source:
    import h5py  # Imported here because most runs do not need it.

    with suppress(ImportError):
        import_module("hdf5plugin")  # Importing the package registers Blosc, LZ4 and other filters.
    try:
        file = h5py.File(path, "r", locking="best-effort", **_CHUNK_CACHE)
        items = _list_items(file, path)
        datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
        movies = {
            stack: dataset
            for name, dataset in datasets.items()
            if (stack := _as_stack(file, dataset, name))
        }
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path} is damaged, in use, or not an HDF5 file ({error}).") from None
    large = [stack for stack in movies if min(stack.frame_shape) >= _MIN_FRAME_SIDE]
    stacks = large or list(movies)
    all_series = [
        series for stack in stacks for series in list_series(path, stack, choice) if len(series) > 1
    ]
    broken_links = [item for item in items.values() if isinstance(item, InputError)]
    if not all_series:
        if broken_links:
            raise broken_links[0]
        shapes = [f"{name} {dataset.shape}" for name, dataset in datasets.items()]
        contents = ", ".join(shapes[:5]) or "no dataset"
        raise InputError(f"{path} holds no array of (frames, rows, columns). It has {contents}.")
    series = choose_series(str(path), all_series, choice)
    dataset = movies[series.stack]
    files = dict.fromkeys([path, *_data_files(dataset, path)])
    source = StackSource(str(path), list(files), [series], choice, diagnostics)
    for link_error in broken_links:
        diagnostics.warn(link_error.message)
    if _has_gaps(dataset):
        diagnostics.warn(
            f"Parts of {dataset.name} in {path} were never written, as when a recording is cut "
            f"short. They read as {dataset.fillvalue}."
        )
    return source


def _list_items(
    group: Any, path: Path, name: str = "", ancestors: tuple[Any, ...] = ()
) -> dict[str, Any]:
    """Return everything below a group by its full name, following links to other files.

    A broken link maps to an `InputError`. `ancestors` are the enclosing groups, to stop cycles.
    """
    import h5py

    items: dict[str, Any] = {}
    for key in sorted(group):
        link = group.get(key, getlink=True)
        item = group.get(key)
        full_name = f"{name}/{key}"
        if isinstance(link, h5py.ExternalLink) and item is None:
            items[full_name] = InputError(
                f"{path} links {full_name} to {link.path} in {link.filename}, which is not there."
            )
        elif isinstance(link, h5py.SoftLink):
            continue  # A soft link's target is listed under its real name.
        elif isinstance(item, h5py.Group) and item not in (*ancestors, group):
            items |= _list_items(item, path, full_name, (*ancestors, group))
        else:
            items[full_name] = item
    # A dataset with several names is listed under the first.
    unique = {item: (full_name, item) for full_name, item in reversed(items.items())}
    return dict(reversed(unique.values()))


def _as_stack(file: Any, dataset: Any, name: str) -> Stack | None:
    """Describe the dataset that has this name in the file. Return None if it is no movie."""
    if not dataset.size or dataset.dtype.kind not in "buif":
        return None
    axes = _nwb_axes(file, dataset, name) or _stated_axes(dataset) or guess_axes(dataset.shape)
    if not axes:
        return None
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores the axes in reverse.
        axes = axes.translate(str.maketrans("YXQ", "XYC"))

    def read_slice(key: Key) -> np.ndarray:
        return np.asarray(dataset[key])

    stamps = dataset.parent.get("timestamps")
    seconds = stamps if dataset.name.endswith("/data") and _is_float_vector(stamps) else ()
    return Stack(read_slice, axes, dataset.shape, name, fps=_frame_rate(dataset), stamps=seconds)


def _is_float_vector(item: Any) -> bool:
    return getattr(item, "ndim", 0) == 1 and item.dtype.kind == "f"


def _nwb_axes(file: Any, dataset: Any, name: str) -> str | None:
    """Return the axes of an NWB image series, which the schema gives as (frame, x, y[, z]).

    The fourth axis of an OpticalSeries is RGB. Colour video is also stored as a plain ImageSeries.
    """
    group, _, member = name.rpartition("/")
    # The dataset may be a link, so its own parent need not be the series.
    kind = file[group or "/"].attrs.get("neurodata_type")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if member != "data" or kind not in _NWB_IMAGE_SERIES or dataset.ndim not in (3, 4):
        return None
    if dataset.ndim == 3:
        return "TXY"
    is_colour = dataset.shape[3] == 3 and kind in ("OpticalSeries", "ImageSeries")
    return "TXYS" if is_colour else "TXYZ"


def _stated_axes(dataset: Any) -> str | None:
    """Return the axes that ilastik's tags, an `axes` attribute or the dimension labels state."""
    words = [dimension.label for dimension in dataset.dims]
    with suppress(KeyError, TypeError, ValueError):
        if "axistags" in dataset.attrs:
            words = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
        elif isinstance(stated := dataset.attrs["axes"], str | bytes):
            words = list(stated if isinstance(stated, str) else stated.decode())
    axes = "".join(word[:1].upper() for word in words)
    usable = len(axes) == dataset.ndim and axes.count("Y") == axes.count("X") == 1
    return axes if usable else None


def _frame_rate(dataset: Any) -> float | None:
    """Return the frame rate from the attributes of a dataset, its group or its file."""
    owners = dataset, dataset.parent.get("starting_time"), dataset.parent, dataset.file
    for attributes in (owner.attrs for owner in owners if owner is not None):
        for name in _RATE_NAMES:
            with suppress(KeyError, TypeError, ValueError):
                if 0 < (rate := float(np.asarray(attributes[name]).item())) < math.inf:
                    return rate
    return None


def _data_files(dataset: Any, path: Path, depth: int = 0) -> list[Path]:
    """Return the files that hold a dataset's values, and raise unless all can be read.

    HDF5 itself gives a vague error for a missing filter, and zeros for a missing part.
    """
    import h5py
    from h5py import h5z

    dataset_path = Path(dataset.file.filename)
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"{path} is packed with the filter {name.decode(errors='replace') or code}. "
                "Install it: pip install hdf5plugin"
            )
    if settings.get_nfilters():  # A compressed chunk is unpacked whole.
        check_block_size(dataset_path, math.prod(dataset.chunks) * dataset.dtype.itemsize)
    files = [dataset_path]
    if not dataset.is_virtual or depth >= _MAX_VIRTUAL_DEPTH:
        return files
    for part in dataset.virtual_sources():
        folder = dataset_path.parent
        candidates = folder / part.file_name, folder / Path(part.file_name).name
        part_path = next(filter(Path.is_file, candidates), None)
        if part.file_name == ".":
            part_path = dataset_path
        subject = f"{path} keeps its frames in {part.dset_name} of {part.file_name}"
        if part_path is None:
            raise InputError(f"{subject}, which is not there.")
        try:
            with (
                h5py.File(part_path, "r", locking="best-effort")
                if part_path != dataset_path
                else nullcontext(dataset.file) as file
            ):
                if not isinstance(target := file.get(part.dset_name), h5py.Dataset):
                    raise InputError(f"{subject}, which has no such dataset.")
                if target.size < _mapped_size(part):
                    raise InputError(
                        f"{subject}, which holds too few: its shape is {target.shape}."
                    )
                files += _data_files(target, path, depth + 1)
        except OSError as error:
            raise InputError(f"{subject}, which is damaged or in use ({error}).") from None
    return files


def _mapped_size(part: Any) -> int:
    """Return how many values a virtual dataset takes from one source, or 0 if unlimited."""
    with suppress(RuntimeError, ValueError):
        if 0 <= (count := part.vspace.get_select_npoints()) < 2**62:
            return count
    return 0


def _has_gaps(dataset: Any) -> bool:
    """Return whether parts of a dataset were never written."""
    if dataset.is_virtual:
        counts = list(map(_mapped_size, dataset.virtual_sources()))
        return all(counts) and sum(counts) < dataset.size
    if dataset.chunks is None:
        return not (dataset.external or dataset.id.get_storage_size())
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return dataset.id.get_num_chunks() < math.prod(math.ceil(side / step) for side, step in sides)


HDF5 = Kind(frozenset({".h5", ".hdf", ".hdf5", ".nwb"}), rb"\x89HDF\r\n|MATLAB 7\.3", _open_hdf5)
