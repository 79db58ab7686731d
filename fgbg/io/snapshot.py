"""Detect that an input's files were replaced after they were opened."""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from fgbg.core.errors import InputError

# A file's content is sampled in this many evenly spaced blocks.
_BLOCKS = 256
# At most this many bytes of each block are read.
_MAX_BLOCK_BYTES = 4096
# A recorder updates headers and indexes in place, which may change this many of the blocks.
_MAX_UPDATED_BLOCKS = 16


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
        statuses = {str(file.absolute()): _status(file) for file in files}
        blocks = (
            _block_checksums(files[-1], statuses[str(files[-1].absolute())].size) if files else []
        )
        return cls(statuses, blocks)

    @classmethod
    def load(cls, path: Path) -> "Snapshot":
        stored = json.loads(path.read_bytes())
        statuses = {name: _Status(*status) for name, status in stored["statuses"].items()}
        return cls(statuses, stored["last_blocks"])

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self)))

    def check(self, files: Iterable[Path] | None = None) -> None:
        """Raise an InputError if one of these files has changed. By default, all are checked."""
        for file in map(Path, self.statuses) if files is None else files:
            if not self._is_intact(file):
                raise InputError(
                    f"{file} was replaced, changed or removed while it was being read. Run again "
                    "when nothing else is changing it."
                ) from None

    def _is_intact(self, file: Path) -> bool:
        name = str(file.absolute())
        now = _status(file)
        if (before := self.statuses.get(name)) is None:  # An image was added to a folder.
            return True
        # An inode alone proves nothing, since FAT and network file systems renumber them.
        same_stamp = now[:2] == before[:2]
        if name != self._last:
            return same_stamp
        if now == self._verified:
            return True
        blocks = _block_checksums(file, before.size)
        if now.size > before.size and now.inode == before.inode:
            changed = sum(new != old for new, old in zip(blocks, self.last_blocks, strict=True))
            intact = changed <= _MAX_UPDATED_BLOCKS
        else:
            # Samples can miss an edit, so a rewritten file of the same size must be sampled whole.
            plausible = same_stamp or now.size > before.size
            sampled_whole = before.size <= _BLOCKS * _MAX_BLOCK_BYTES
            intact = blocks == self.last_blocks and (plausible or sampled_whole)
        if intact:
            self._verified = now
        return intact


def _status(file: Path) -> _Status:
    try:
        status = file.stat()
    except OSError:
        return _Status(0, 0, 0)
    return _Status(status.st_size, status.st_mtime_ns // 1000, status.st_ino)


def _block_checksums(file: Path, size: int) -> list[int]:
    """Return checksums of blocks spread over the first `size` bytes, or -1s if it is unreadable."""
    checksums = []
    try:
        with file.open("rb", buffering=0) as stream:
            for block in range(_BLOCKS):
                start, stop = size * block // _BLOCKS, size * (block + 1) // _BLOCKS
                stream.seek(start)
                checksums.append(zlib.crc32(stream.read(min(stop - start, _MAX_BLOCK_BYTES))))
    except OSError:
        return [-1] * _BLOCKS
    return checksums
