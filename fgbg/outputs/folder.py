"""Publishing to a results folder: results appear all at once, and never replace a user's work."""

import os
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, OutputError
from fgbg.core.text import format_list
from fgbg.io.identity import Origin, is_same_input
from fgbg.outputs.images import frame_stem
from fgbg.outputs.manifest import MANIFEST, Manifest, read_summary, warn_of_losses
from fgbg.outputs.workspace import checksum, first_unused, ignores_case, link, remove, workspace

_ADVICE = "Choose another folder with -o, or use --overwrite."
# The warning about kept files names at most this many.
_MAX_LISTED_FILES = 5


@dataclass(frozen=True)
class Claim:
    """A run's declaration of the folder and entries that it will write, and of its inputs."""

    folder: Path
    origin: Origin
    inputs: list[Path]
    """All the files that the run reads, beginning with the source's files."""
    writes: Callable[[str], bool]
    """Returns whether the run may write an entry of this name in the folder."""
    overwrite: bool


class _Inventory(NamedTuple):
    """The entries of a folder that new results may displace, and the files in or among them."""

    entries: list[Path]
    fgbg_files: dict[str, str | None]
    """The files that fgbg wrote, with the checksums that it recorded."""
    user_files: set[str]
    """The files that fgbg did not write."""


class Staging:
    """The staging area of a results folder.

    Write the results into `ready`, then call `publish`. Files in `work` survive an interrupted run.
    """

    def __init__(self, claim: Claim, folder: Path, space: Path) -> None:
        self._claim = claim
        self._folder = folder
        self.work = space / "work"
        self.ready = space / "ready"
        # Old results are gathered in `_moving_out`. Renaming that folder to `_moved_out` commits
        # the publication.
        self._moving_out = space / "leaving"
        self._moved_out = space / "left"
        self._ignores_case = ignores_case(space)

    def prepare(self) -> None:
        """Recover from an interrupted run, check the folder, and create the staging folders."""
        self.recover()
        self._take_inventory()
        self.ready.mkdir()
        self.work.mkdir(exist_ok=True)

    def check_frame_names(self, frames: range) -> None:
        """Raise if an exported frame would replace a user's file.

        `publish` makes the same check, but only after the work has been done.
        """
        stems = {frame_stem(index, frames[-1]) for index in frames}
        in_exports = (path for path in self._take_inventory().user_files if path.count("/") == 1)
        self._refuse_to_replace(
            path
            for path in in_exports
            if self._may_write(path.split("/")[0])
            and self._fold_case(path.split("/")[1]).removesuffix(".png") in stems
        )

    def publish(self, diagnostics: Diagnostics) -> None:
        """Put the new results in place, and warn of what was removed or kept."""
        folder = self._folder
        new: dict[str, str | None] = {
            path: checksum(self.ready / path) for path in _files_in(self.ready)
        }
        inventory = self._take_inventory()
        taken = {
            self._fold_case(path)
            for path in [*new, *(entry.name for entry in self.ready.iterdir())]
        }
        # A folder's files are in the way too if a new file takes the folder's name.
        new_files = {self._fold_case(path) for path in new}
        in_the_way = {
            path
            for path in inventory.user_files
            if self._fold_case(path) in taken or self._fold_case(path.split("/")[0]) in new_files
        }
        self._refuse_to_replace(in_the_way)
        Manifest(self._claim.origin, new).write(self.ready)
        for file in self.ready.iterdir():
            if file.is_file():
                with file.open("r+b") as stream:
                    os.fsync(stream.fileno())
        # A file is deleted only if it is as fgbg wrote it, or as fgbg is about to write it.
        to_keep = {
            path
            for path in {*inventory.fgbg_files, *in_the_way} - {MANIFEST}
            if not _has_checksum(folder / path, inventory.fgbg_files.get(path) or new.get(path))
        }
        removed = inventory.fgbg_files.keys() - new.keys() - to_keep - {MANIFEST}
        before, after = read_summary(folder), read_summary(self.ready)
        warn_of_losses(self._claim.folder, removed, before, after, diagnostics)
        if to_keep:
            known_edited = all(map(inventory.fgbg_files.get, to_keep))
            diagnostics.warn(self._keep_aside(sorted(to_keep), known_edited))
        top_level = {path.split("/")[0] for path in inventory.fgbg_files}
        old = [
            entry
            for entry in inventory.entries
            if entry.name in top_level or self._fold_case(entry.name) in taken
        ]
        self._carry_over(old, inventory.user_files - in_the_way)
        with _deferring_signals():
            if not folder.exists():
                self._moved_out.mkdir()
            elif len(old) == len(list(folder.iterdir())) and _prepare_swap(self.ready, folder):
                folder.rename(self._moved_out)
            else:
                self._moving_out.mkdir()  # The user's own files stay where they are.
                for entry in old:
                    entry.rename(self._moving_out / entry.name)
                self._moving_out.rename(self._moved_out)
            self.recover()
        remove(self.work)

    def recover(self) -> None:
        """Complete an interrupted publication if it was committed, and otherwise roll it back."""
        if self._moving_out.exists():
            _move_entries(self._moving_out, self._folder)
        if self._moved_out.exists() and self.ready.exists():
            _move_entries(self.ready, self._folder)
        for leftover in (self._moved_out, self._moving_out, self.ready):
            remove(leftover)

    def _take_inventory(self) -> _Inventory:
        """List what new results may displace, and raise if any of it must stay."""
        claim, folder = self._claim, self._folder
        if not folder.exists():
            return _Inventory([], {}, set())
        if not folder.is_dir():
            raise OutputError(f"{claim.folder} is a file. Choose another folder with -o.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OutputError(f"Cannot write {claim.folder}: Permission denied.")
        origin, checksums = Manifest.read(folder)
        written = checksums | {MANIFEST: None}
        top_level = {path.split("/")[0] for path in written}
        entries = [
            entry
            for entry in folder.iterdir()
            if entry.name in top_level or self._may_write(entry.name)
        ]
        displaced = {self._fold_case(entry.name) for entry in entries}
        for file in {path.resolve() for path in claim.inputs}:
            parts = [self._fold_case(part) for part in file.parts]
            inside = parts[: len(folder.parts)] == [self._fold_case(part) for part in folder.parts]
            if inside and parts[len(folder.parts)] in displaced:
                raise OutputError(
                    f"The results in {claim.folder} would replace the input {file.name}. Choose "
                    "another folder with -o."
                )
        if origin and not (claim.overwrite or is_same_input(origin, claim.origin, claim.inputs)):
            raise OutputError(f"{claim.folder} holds the results of another input. {_ADVICE}")
        files = _files_in(folder, entries)
        fgbg_files = {
            path: written[path]
            for path in files & written.keys()
            if not (folder / path).is_symlink()
        }
        user_files = files - fgbg_files.keys()
        self._refuse_to_replace(
            path for path in user_files if "/" not in path and self._may_write(path)
        )
        return _Inventory(entries, fgbg_files, user_files)

    def _may_write(self, name: str) -> bool:
        return self._claim.writes(self._fold_case(name))

    def _fold_case(self, path: str) -> str:
        """Return a key that is equal for paths that the file system treats as the same."""
        return path.casefold() if self._ignores_case else path

    def _refuse_to_replace(self, user_files: Iterable[str]) -> None:
        """Raise if there are any `user_files`, unless --overwrite was given."""
        if not self._claim.overwrite and (first := min(user_files, default=None)):
            raise OutputError(f"fgbg did not write {self._claim.folder / first}. {_ADVICE}")

    def _keep_aside(self, paths: list[str], known_edited: bool) -> str:
        """Add these old files to the new results in a folder `kept-N`, and return a warning."""
        kept = self.ready / first_unused(self._folder, "kept-").name
        for path in paths:
            (kept / path).parent.mkdir(parents=True, exist_ok=True)
            link(self._folder / path, kept / path)
        for inner in filter(_is_folder, kept.iterdir()):
            _copy_permissions(inner, self._folder / inner.name)
        names = format_list(paths, _MAX_LISTED_FILES)
        reason = "were edited" if known_edited else "may have been edited"
        return f"Files that {reason} are kept in {self._claim.folder / kept.name}: {names}."

    def _carry_over(self, old: list[Path], user_files: set[str]) -> None:
        """Add the user's files in old exports to the new results, with folders' permissions."""
        exports = [
            entry for entry in old if _is_folder(entry) and not (self.ready / entry.name).is_file()
        ]
        names = {export.name for export in exports}
        for path in (path for path in user_files if path.split("/")[0] in names):
            (self.ready / path).parent.mkdir(parents=True, exist_ok=True)
            link(self._folder / path, self.ready / path)
        self._refuse_to_replace(
            entry.name for entry in old if _is_folder(entry) and entry not in exports
        )
        for export in exports:
            for inner in [*filter(_is_folder, export.rglob("*")), export]:
                counterpart = self.ready / inner.relative_to(self._folder)
                if inner != export:
                    counterpart.mkdir(parents=True, exist_ok=True)
                if counterpart.exists():
                    _copy_permissions(counterpart, inner)


@contextmanager
def writing_results(claim: Claim) -> Iterator[Staging]:
    """Lock a results folder and yield its staging area. An OSError becomes an OutputError."""
    folder = claim.folder.resolve()
    try:
        with workspace(folder) as space:
            results = Staging(claim, folder, space)
            try:
                results.prepare()
                yield results
            finally:
                results.recover()
    except OSError as error:
        if isinstance(error, FgbgError):
            raise
        raise OutputError(f"Cannot write {claim.folder}: {error.strerror or error}.") from error


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _has_checksum(path: Path, expected: str | None) -> bool:
    return expected is not None and not path.is_symlink() and checksum(path) == expected


def _files_in(folder: Path, entries: list[Path] | None = None) -> set[str]:
    """Return the relative paths of all files and links under a folder, or under its `entries`."""
    entries = list(folder.iterdir()) if entries is None else entries
    paths = entries + [path for entry in filter(_is_folder, entries) for path in entry.rglob("*")]
    return {path.relative_to(folder).as_posix() for path in paths if not _is_folder(path)}


def _move_entries(source: Path, target: Path) -> None:
    if not target.exists():
        source.rename(target)
        return
    for entry in list(source.iterdir()):
        entry.rename(target / entry.name)


def _prepare_swap(ready: Path, folder: Path) -> bool:
    """Give `ready` the folder's permissions, and return whether it can replace the folder."""
    in_use = folder == Path.cwd().resolve() or os.path.ismount(folder)
    return not in_use and _copy_permissions(ready, folder)


def _copy_permissions(new: Path, old: Path) -> bool:
    """Copy the owner, group, mode and access lists of `old`, and return whether that succeeded.

    On Windows, access lists cannot be copied, so the result is always False.
    """
    if sys.platform == "win32":
        return False
    try:
        shutil.copystat(old, new)
        os.utime(new)
        os.chown(new, old.stat().st_uid, old.stat().st_gid)
    except OSError:
        return False
    return True


@contextmanager
def _deferring_signals() -> Iterator[None]:
    """Defer SIGINT, SIGTERM and SIGHUP until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP"):
        numbers.append(signal.SIGHUP)
    handlers = [
        signal.signal(number, lambda number, _: received.append(number)) for number in numbers
    ]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])
