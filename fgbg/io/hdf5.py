"""Movies in HDF5 files, as CaImAn, NWB and MATLAB save them, read a frame at a time."""

import json
import math
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.errors import InputError, with_flags
from fgbg.core.files import check_block_size
from fgbg.io.choice import StreamChoice
from fgbg.io.source import Kind, Source
from fgbg.io.stacks import Key, Stack, StackSource, chosen_series, guessed_axes, series_of

# A chunk may span many frames. Unless those of one frame stay unpacked, each is unpacked anew.
_CHUNK_CACHE = {"rdcc_nbytes": 2**28, "rdcc_nslots": 100_003, "rdcc_w0": 1.0}
# Pixels. Beside a movie, an array with a shorter side is a table, such as one of shifts.
_LEAST_SIDE = 8
# Virtual datasets are followed into one another this far, since they may form a ring.
_DEEPEST = 8
_RATE_NAMES = ("fr", "fps", "frame_rate", "framerate", "rate")
# NWB's ImageSeries and the core types that extend it.
_NWB_IMAGE_SERIES = (
    "ImageSeries", "ImageMaskSeries", "OpticalSeries", "OnePhotonSeries", "TwoPhotonSeries",
)  # fmt: skip


def _open(path: Path, choice: StreamChoice) -> Source:
    import h5py  # Late, because most runs do not need it.

    with suppress(ImportError):
        import_module("hdf5plugin")  # It adds Blosc, LZ4 and other filters.
    try:
        file = h5py.File(path, "r", locking="best-effort", **_CHUNK_CACHE)
        items = _items(file, path)
        datasets = {name: one for name, one in items.items() if isinstance(one, h5py.Dataset)}
        movies = {
            stack: one for name, one in datasets.items() if (stack := _stack(file, one, name))
        }
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path} is damaged, in use, or not an HDF5 file ({error}).") from None
    stacks = [stack for stack in movies if min(stack.frame_shape) >= _LEAST_SIDE] or list(movies)
    series = [one for stack in stacks for one in series_of(path, stack, choice) if len(one) > 1]
    if not series:
        if broken := next((one for one in items.values() if isinstance(one, InputError)), None):
            raise broken
        there = (
            ", ".join([f"{name} {one.shape}" for name, one in datasets.items()][:5]) or "no dataset"
        )
        raise InputError(f"{path} holds no array of (frames, rows, columns). It has {there}.")
    chosen = chosen_series(str(path), series, choice)
    dataset = movies[chosen.stack]
    files = dict.fromkeys([path, *_holders(dataset, path)])
    source = StackSource(str(path), list(files), [chosen], choice)
    for broken in (one for one in items.values() if isinstance(one, InputError)):
        source.warn(with_flags(broken))
    if _has_gaps(dataset):
        source.warn(
            f"Parts of {dataset.name} in {path} were never written, as when a recording is cut "
            f"short. They read as {dataset.fillvalue}."
        )
    return source


def _items(group: Any, path: Path, name: str = "", above: tuple[Any, ...] = ()) -> dict[str, Any]:
    """All below it by name, through links to other files too. A broken one is an error."""
    import h5py

    found: dict[str, Any] = {}
    for key in sorted(group):
        link, item, own = group.get(key, getlink=True), group.get(key), f"{name}/{key}"
        if isinstance(link, h5py.ExternalLink) and item is None:
            found[own] = InputError(
                f"{path} links {own} to {link.path} in {link.filename}, which is not there."
            )
        elif isinstance(link, h5py.SoftLink):
            continue  # It is another name for what is met anyway.
        elif isinstance(item, h5py.Group) and item not in (*above, group):
            found |= _items(item, path, own, (*above, group))
        else:
            found[own] = item
    # Of a dataset with several names, the first counts.
    return dict(reversed({item: (own, item) for own, item in reversed(found.items())}.values()))


def _stack(file: Any, dataset: Any, name: str) -> Stack | None:
    """Describe the dataset that has this name in the file. Return None if it is no movie."""
    if not dataset.size or dataset.dtype.kind not in "buif":
        return None
    axes = _nwb_axes(file, dataset, name) or _stated_axes(dataset) or guessed_axes(dataset.shape)
    if not axes:
        return None
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores the axes in reverse.
        axes = axes.translate(str.maketrans("YXQ", "XYC"))

    def take(key: Key) -> np.ndarray:
        return np.asarray(dataset[key])

    stamps = dataset.parent.get("timestamps")
    seconds = stamps if dataset.name.endswith("/data") and _is_list(stamps) else ()
    return Stack(take, axes, dataset.shape, name, fps=_rate(dataset), stamps=seconds)


def _is_list(item: Any) -> bool:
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
    """From the labels of its dimensions, from ilastik's tags, or from an attribute `axes`."""
    words = [dimension.label for dimension in dataset.dims]
    with suppress(KeyError, TypeError, ValueError):
        if "axistags" in dataset.attrs:
            words = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
        elif isinstance(stated := dataset.attrs["axes"], str | bytes):
            words = list(stated if isinstance(stated, str) else stated.decode())
    axes = "".join(word[:1].upper() for word in words)
    usable = len(axes) == dataset.ndim and axes.count("Y") == axes.count("X") == 1
    return axes if usable else None


def _rate(dataset: Any) -> float | None:
    holders = dataset, dataset.parent.get("starting_time"), dataset.parent, dataset.file
    for attributes in (holder.attrs for holder in holders if holder is not None):
        for name in _RATE_NAMES:
            with suppress(KeyError, TypeError, ValueError):
                if 0 < (rate := float(np.asarray(attributes[name]).item())) < math.inf:
                    return rate
    return None


def _holders(dataset: Any, path: Path, depth: int = 0) -> list[Path]:
    """Return the files that hold a dataset's values, and raise unless all can be read.

    HDF5 itself gives a vague error for a missing filter, and zeros for a missing part.
    """
    import h5py
    from h5py import h5z

    own = Path(dataset.file.filename)
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            raise InputError(
                f"{path} is packed with the filter {name.decode(errors='replace') or code}. "
                "Install it: pip install hdf5plugin"
            )
    if settings.get_nfilters():  # A compressed chunk is unpacked whole.
        check_block_size(own, math.prod(dataset.chunks) * dataset.dtype.itemsize)
    files = [own]
    for part in dataset.virtual_sources() if dataset.is_virtual and depth < _DEEPEST else ():
        places = (own.parent / part.file_name, own.parent / Path(part.file_name).name)
        place = own if part.file_name == "." else next(filter(Path.is_file, places), None)
        where = f"{path} keeps its frames in {part.dset_name} of {part.file_name}"
        if place is None:
            raise InputError(f"{where}, which is not there.")
        try:
            with (
                h5py.File(place, "r", locking="best-effort")
                if place != own
                else nullcontext(dataset.file) as file
            ):
                if not isinstance(held := file.get(part.dset_name), h5py.Dataset):
                    raise InputError(f"{where}, which has no such dataset.")
                if held.size < _mapped(part):
                    raise InputError(f"{where}, which holds too few: its shape is {held.shape}.")
                files += _holders(held, path, depth + 1)
        except OSError as error:
            raise InputError(f"{where}, which is damaged or in use ({error}).") from None
    return files


def _mapped(part: Any) -> int:
    """How many values a virtual dataset takes from one source, or 0 if that has no limit."""
    with suppress(RuntimeError, ValueError):
        if 0 <= (count := part.vspace.get_select_npoints()) < 2**62:
            return count
    return 0


def _has_gaps(dataset: Any) -> bool:
    if dataset.is_virtual:
        counts = list(map(_mapped, dataset.virtual_sources()))
        return all(counts) and sum(counts) < dataset.size
    if dataset.chunks is None:
        return not (dataset.external or dataset.id.get_storage_size())
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return dataset.id.get_num_chunks() < math.prod(math.ceil(side / step) for side, step in sides)


HDF5 = Kind(frozenset({".h5", ".hdf", ".hdf5", ".nwb"}), rb"\x89HDF\r\n|MATLAB 7\.3", _open)
