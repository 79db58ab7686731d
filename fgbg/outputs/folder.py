"""A results folder: new results appear whole, and replace only what they may."""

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

from fgbg.core.errors import FgbgError, OutputError
from fgbg.outputs.changes import what_went
from fgbg.outputs.identity import Origin, is_same_input
from fgbg.outputs.images import frame_stem
from fgbg.outputs.kept import checksum, first_unused
from fgbg.outputs.manifest import MANIFEST, Manifest, summary_in
from fgbg.outputs.workspace import ignores_case, link, remove, workspace

_WAY_OUT = "Choose another folder with -o, or use --overwrite."
# The warning about kept files names at most this many.
_MAX_NAMED = 5


@dataclass(frozen=True)
class Claim:
    """What a run means to write, and from what."""

    folder: Path
    origin: Origin
    inputs: list[Path]
    """The source's files first."""
    writes: Callable[[str], bool]
    """Whether it may write an entry of this name in the folder."""
    overwrite: bool


class _Survey(NamedTuple):
    """The entries of a folder that new results may displace, and the files in or among them."""

    entries: list[Path]
    ours: dict[str, str | None]
    """The files that fgbg wrote, with the checksums that it recorded."""
    theirs: set[str]


class Results:
    """Fill `ready`, then `publish`. What is put in `work` outlives a run that is cut short."""

    def __init__(self, claim: Claim, folder: Path, space: Path) -> None:
        self._claim, self._folder = claim, folder
        self.work, self.ready = space / "work", space / "ready"
        self._leaving, self._left = space / "leaving", space / "left"
        self._ignores_case = ignores_case(space)

    def prepare(self) -> None:
        self.settle()
        self._survey()
        self.ready.mkdir()
        self.work.mkdir(exist_ok=True)

    def check_room_for(self, frames: range) -> None:
        """Refuses a file in an exported frame's way before the work; `publish` would after it."""
        stems = {frame_stem(index, frames[-1]) for index in frames}
        in_exports = (path for path in self._survey().theirs if path.count("/") == 1)
        self._refuse_to_replace(
            path
            for path in in_exports
            if self._may_write(path.split("/")[0])
            and self._key(path.split("/")[1]).removesuffix(".png") in stems
        )

    def publish(self) -> list[str]:
        """Put the new results in place, and return warnings about what was removed or kept."""
        folder = self._folder
        new: dict[str, str | None] = {
            path: checksum(self.ready / path) for path in _files_in(self.ready)
        }
        survey = self._survey()
        taken = {self._key(path) for path in [*new, *(e.name for e in self.ready.iterdir())]}
        # A folder's files are in the way too if a new file takes the folder's name.
        new_files = {self._key(path) for path in new}
        in_the_way = {
            path
            for path in survey.theirs
            if self._key(path) in taken or self._key(path.split("/")[0]) in new_files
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
            for path in {*survey.ours, *in_the_way} - {MANIFEST}
            if not _has_checksum(folder / path, survey.ours.get(path) or new.get(path))
        }
        gone = survey.ours.keys() - new.keys() - to_keep - {MANIFEST}
        warnings = what_went(self._claim.folder, gone, summary_in(folder), summary_in(self.ready))
        if to_keep:
            warnings.append(self._keep(sorted(to_keep), all(map(survey.ours.get, to_keep))))
        tops = {path.split("/")[0] for path in survey.ours}
        old = [e for e in survey.entries if e.name in tops or self._key(e.name) in taken]
        self._carry(old, survey.theirs - in_the_way)
        with _uninterrupted():
            if not folder.exists():
                self._left.mkdir()
            elif len(old) == len(list(folder.iterdir())) and _can_stand_in(self.ready, folder):
                folder.rename(self._left)
            else:
                self._leaving.mkdir()  # The user's own files stay where they are.
                for entry in old:
                    entry.rename(self._leaving / entry.name)
                self._leaving.rename(self._left)
            self.settle()
        remove(self.work)
        return warnings

    def settle(self) -> None:
        """Brings a publication that was begun to its nearer end: all old, or all new."""
        if self._leaving.exists():
            _move_entries(self._leaving, self._folder)
        if self._left.exists() and self.ready.exists():
            _move_entries(self.ready, self._folder)
        for leftover in (self._left, self._leaving, self.ready):
            remove(leftover)

    def _survey(self) -> _Survey:
        """List what new results may displace, and raise if some of it must stay."""
        claim, folder = self._claim, self._folder
        if not folder.exists():
            return _Survey([], {}, set())
        if not folder.is_dir():
            raise OutputError(f"{claim.folder} is a file. Choose another folder with -o.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OutputError(f"Cannot write {claim.folder}: Permission denied.")
        origin, checksums = Manifest.read(folder)
        written = checksums | {MANIFEST: None}
        tops = {path.split("/")[0] for path in written}
        entries = [e for e in folder.iterdir() if e.name in tops or self._may_write(e.name)]
        doomed = {self._key(entry.name) for entry in entries}
        for file in {path.resolve() for path in claim.inputs}:
            parts = [self._key(part) for part in file.parts]
            inside = parts[: len(folder.parts)] == [self._key(part) for part in folder.parts]
            if inside and parts[len(folder.parts)] in doomed:
                raise OutputError(
                    f"The results in {claim.folder} would replace the input {file.name}. Choose "
                    "another folder with -o."
                )
        if origin and not (claim.overwrite or is_same_input(origin, claim.origin, claim.inputs)):
            raise OutputError(f"{claim.folder} holds the results of another input. {_WAY_OUT}")
        files = _files_in(folder, entries)
        ours = {
            path: written[path]
            for path in files & written.keys()
            if not (folder / path).is_symlink()
        }
        theirs = files - ours.keys()
        self._refuse_to_replace(p for p in theirs if "/" not in p and self._may_write(p))
        return _Survey(entries, ours, theirs)

    def _may_write(self, name: str) -> bool:
        return self._claim.writes(self._key(name))

    def _key(self, path: str) -> str:
        """Alike for names that the file system takes for one."""
        return path.casefold() if self._ignores_case else path

    def _refuse_to_replace(self, theirs: Iterable[str]) -> None:
        if not self._claim.overwrite and (first := min(theirs, default=None)):
            raise OutputError(f"fgbg did not write {self._claim.folder / first}. {_WAY_OUT}")

    def _keep(self, paths: list[str], known_edited: bool) -> str:
        """Add these old files to the new results in a folder `kept-N`, and return a warning."""
        kept = self.ready / first_unused(self._folder, "kept-").name
        for path in paths:
            (kept / path).parent.mkdir(parents=True, exist_ok=True)
            link(self._folder / path, kept / path)
        for inner in filter(_is_folder, kept.iterdir()):
            _take_permissions(inner, self._folder / inner.name)
        names = ", ".join(paths[:_MAX_NAMED])
        if len(paths) > _MAX_NAMED:
            names += f" and {len(paths) - _MAX_NAMED:,} more"
        reason = "were edited" if known_edited else "may have been edited"
        return f"Files that {reason} are kept in {self._claim.folder / kept.name}: {names}."

    def _carry(self, old: list[Path], theirs: set[str]) -> None:
        """Add the user's files in old exports to the new results, with folders' permissions."""
        exports = [e for e in old if _is_folder(e) and not (self.ready / e.name).is_file()]
        names = {export.name for export in exports}
        for path in (path for path in theirs if path.split("/")[0] in names):
            (self.ready / path).parent.mkdir(parents=True, exist_ok=True)
            link(self._folder / path, self.ready / path)
        self._refuse_to_replace(e.name for e in old if _is_folder(e) and e not in exports)
        for export in exports:
            for inner in [*filter(_is_folder, export.rglob("*")), export]:
                twin = self.ready / inner.relative_to(self._folder)
                if inner != export:
                    twin.mkdir(parents=True, exist_ok=True)
                if twin.exists():
                    _take_permissions(twin, inner)


@contextmanager
def writing_results(claim: Claim) -> Iterator[Results]:
    folder = claim.folder.resolve()
    try:
        with workspace(folder) as space:
            results = Results(claim, folder, space)
            try:
                results.prepare()
                yield results
            finally:
                results.settle()
    except OSError as error:
        if isinstance(error, FgbgError):
            raise
        raise OutputError(f"Cannot write {claim.folder}: {error.strerror or error}.") from error


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _has_checksum(path: Path, expected: str | None) -> bool:
    return expected is not None and not path.is_symlink() and checksum(path) == expected


def _files_in(folder: Path, entries: list[Path] | None = None) -> set[str]:
    """Files and links at any depth, by their paths from the folder."""
    entries = list(folder.iterdir()) if entries is None else entries
    paths = entries + [path for entry in filter(_is_folder, entries) for path in entry.rglob("*")]
    return {path.relative_to(folder).as_posix() for path in paths if not _is_folder(path)}


def _move_entries(source: Path, target: Path) -> None:
    if not target.exists():
        source.rename(target)
        return
    for entry in list(source.iterdir()):
        entry.rename(target / entry.name)


def _can_stand_in(ready: Path, folder: Path) -> bool:
    """Makes `ready` fit to be exchanged for the folder, if that can be done."""
    in_use = folder == Path.cwd().resolve() or os.path.ismount(folder)
    return not in_use and _take_permissions(ready, folder)


def _take_permissions(new: Path, old: Path) -> bool:
    """Its owner, group, mode and access lists. Windows has no way to copy the last."""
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
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and a polite kill until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP"):
        numbers.append(signal.SIGHUP)
    before = [signal.signal(number, lambda number, _: held.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
