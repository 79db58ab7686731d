"""Tell whether an input is the same as that of an earlier run, and whether it changes in a run."""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from fgbg.core.errors import InputError

# The number of bytes at the start of an input that are hashed together with its path.
_HEAD_BYTES = 2**18
# The size, in bytes, of the blocks in which an input's content is hashed.
_BLOCK_BYTES = 2**14
# The maximum number of blocks (256 MB) that are hashed. A larger input is sampled at evenly spaced
# blocks, because hours of video would take minutes to hash.
_MAX_BLOCKS = 2**14
# The number of evenly spaced blocks of an input's last file that a `Snapshot` takes checksums of.
_SNAPSHOT_BLOCKS = 256
# A `Snapshot` reads at most this many bytes of each block.
_SNAPSHOT_BLOCK_BYTES = 4096
# The number of sampled blocks that may change while a file grows, since a video recorder rewrites
# headers and indexes in place.
_MAX_UPDATED_BLOCKS = 16


class Origin(NamedTuple):
    """The digests and the size in bytes that identify an input."""

    place_and_beginning: str
    """The digest of the path and the first bytes. Manifests store it under this name."""
    content: str
    size: int


def digest(*parts: object) -> str:
    """Return a short hexadecimal hash of the parts' representations."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def identify_input(path: Path, files: list[Path]) -> Origin:
    """Identify the input named `path`, which consists of these files."""
    size = sum(size for _, size, _ in file_stamps(files))
    path_digest = digest(str(path.resolve()), _digest_file_start(files[0]))
    return Origin(path_digest, _content_digest(files, size), size)


def is_same_input(earlier: Origin, now: Origin, files: list[Path]) -> bool:
    """Return whether the content is the same, or has grown at the same path.

    `files` must begin with the files of `now`.
    """
    same_path = earlier.place_and_beginning == now.place_and_beginning
    if same_path and earlier.size < now.size:
        return earlier.content == _content_digest(files, earlier.size)
    return earlier.content == now.content


def file_stamps(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Return the name, size and modification time of each file that exists."""
    statuses = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, status.st_size, status.st_mtime_ns) for name, status in statuses]


def _digest_file_start(file: Path) -> str:
    """Return a hash of a file's first bytes, or "" if it is empty or missing."""
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    return hashlib.sha256(head).hexdigest() if head else ""


def _content_digest(files: list[Path], size: int) -> str:
    """Digest the first `size` bytes of the concatenated files."""
    hasher = hashlib.sha256(str(size).encode())
    for block in _sample_blocks(files, size, max(_BLOCK_BYTES, size // _MAX_BLOCKS), _BLOCK_BYTES):
        hasher.update(block)
    return hasher.hexdigest()[:24]


def _sample_blocks(files: list[Path], size: int, step: int, block_bytes: int) -> Iterator[bytes]:
    """Yield a block at every `step` bytes of the first `size` bytes of the concatenated files."""
    offset = 0
    for file in filter(Path.is_file, files):
        length = min(_file_status(file).size, size - offset)
        # Skip a file that cannot be read. The frame reader reports it later as a damaged frame.
        with suppress(OSError), file.open("rb", buffering=0) as stream:
            for start in range(-(offset % step), length, step):
                position = stream.seek(max(start, 0))
                yield stream.read(max(0, min(start + block_bytes, length) - position))
        offset += length


class _Status(NamedTuple):
    size: int
    modified_microseconds: int
    inode: int


@dataclass
class Snapshot:
    """The state of an input's files. The last of them may grow, as a recording in progress does."""

    statuses: dict[str, _Status]
    """Each file's status by its absolute path, in the input's order."""
    last_blocks: list[int]
    """Checksums of samples of the last file."""

    def __post_init__(self) -> None:
        self._last = next(reversed(self.statuses), None)
        self._verified = self.statuses.get(self._last or "")

    @classmethod
    def take(cls, files: Sequence[Path]) -> "Snapshot":
        """Record the size and time of each file, and checksums of the last."""
        statuses = {str(file.absolute()): _file_status(file) for file in files}
        blocks = (
            _block_checksums(files[-1], statuses[str(files[-1].absolute())].size) if files else []
        )
        return cls(statuses, blocks)

    @classmethod
    def load(cls, path: Path) -> "Snapshot":
        """Read a snapshot from the JSON file that `save` wrote."""
        stored = json.loads(path.read_bytes())
        statuses = {name: _Status(*status) for name, status in stored["statuses"].items()}
        return cls(statuses, stored["last_blocks"])

    def save(self, path: Path) -> None:
        """Write the snapshot as JSON."""
        path.write_text(json.dumps(asdict(self)))

    def check(self, files: Iterable[Path] | None = None) -> None:
        """Raise an InputError if one of these files has changed. By default, all are checked."""
        for file in map(Path, self.statuses) if files is None else files:
            if not self._is_unchanged(file):
                raise InputError(
                    f"{file} was replaced, changed or removed while it was being read. Run again "
                    "when nothing else is changing it."
                ) from None

    def _is_unchanged(self, file: Path) -> bool:
        """Return whether a file is as the snapshot recorded it. The last file may have grown."""
        name = str(file.absolute())
        now = _file_status(file)
        # A file that the snapshot lacks is an image added to the folder since, which is harmless.
        if (before := self.statuses.get(name)) is None:
            return True
        # Compare only the size and the modification time. FAT and network file systems renumber
        # inodes, so a new inode proves nothing.
        same_stamp = now[:2] == before[:2]
        if name != self._last:
            return same_stamp
        if now == self._verified:
            return True
        blocks = _block_checksums(file, before.size)
        if now.size > before.size and now.inode == before.inode:
            changed = sum(new != old for new, old in zip_longest(blocks, self.last_blocks))
            intact = changed <= _MAX_UPDATED_BLOCKS
        else:
            # Sampled blocks can miss an edit, so a file that was rewritten at the same size is
            # accepted only if the samples cover all of it.
            plausible = same_stamp or now.size > before.size
            sampled_whole = before.size < _SNAPSHOT_BLOCKS * _SNAPSHOT_BLOCK_BYTES
            intact = blocks == self.last_blocks and (plausible or sampled_whole)
        if intact:
            self._verified = now
        return intact


def _file_status(file: Path) -> _Status:
    """Return a file's size, modification time and inode, or zeros if it is missing."""
    try:
        status = file.stat()
    except OSError:
        return _Status(0, 0, 0)
    return _Status(status.st_size, status.st_mtime_ns // 1000, status.st_ino)


def _block_checksums(file: Path, size: int) -> list[int]:
    """Return checksums of blocks that are spread over a file's first `size` bytes."""
    step = size // _SNAPSHOT_BLOCKS + 1
    blocks = _sample_blocks([file], size, step, min(step, _SNAPSHOT_BLOCK_BYTES))
    return list(map(zlib.crc32, blocks))
