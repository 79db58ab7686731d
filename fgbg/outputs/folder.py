"""A results folder: new results appear whole, and replace only what they may."""

import json
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fgbg.errors import FgbgError, OutputError
from fgbg.outputs.identity import Origin
from fgbg.outputs.workspace import link, remove, workspace

# Says which input the folder's results came from, and which of its entries fgbg wrote.
MANIFEST = ".fgbg.json"
FRAME_FILE = re.compile(r"\d{6,}\.(png|tif)")


@dataclass(frozen=True)
class Claim:
    """What a run means to write, and from what."""

    folder: Path
    origin: Origin
    inputs: list[Path]
    writes: Callable[[str], bool]
    """Whether it may write an entry of this name in the folder."""
    overwrite: bool


class Results:
    """Fill `ready`, then `publish`. What is put in `work` outlives a run that is cut short."""

    def __init__(self, claim: Claim, folder: Path, space: Path) -> None:
        self._claim, self._folder = claim, folder
        self.work, self.ready = space / "work", space / "ready"
        self._leaving, self._left = space / "leaving", space / "left"

    def prepare(self) -> None:
        self.settle()
        self._replaceable()
        self.ready.mkdir()
        self.work.mkdir(exist_ok=True)

    def publish(self) -> None:
        folder, old = self._folder, self._replaceable()
        names = sorted(entry.name for entry in self.ready.iterdir())
        manifest = {"origin": self._claim.origin, "entries": names}
        (self.ready / MANIFEST).write_text(json.dumps(manifest))
        for entry in old:
            self._carry_strays(entry)
        for file in self.ready.iterdir():
            if file.is_file():
                with file.open("r+b") as stream:
                    os.fsync(stream.fileno())
        with _uninterrupted():
            if folder.exists() and (len(old) < len(list(folder.iterdir())) or _in_use(folder)):
                self._leaving.mkdir()  # The user's own files stay where they are.
                for entry in old:
                    entry.rename(self._leaving / entry.name)
                self._leaving.rename(self._left)
            elif folder.exists():
                folder.rename(self._left)
            else:
                self._left.mkdir()
            self.settle()
        remove(self.work)

    def settle(self) -> None:
        """Brings a publication that was begun to its nearer end: all old, or all new."""
        if self._leaving.exists():
            _move_entries(self._leaving, self._folder)
        if self._left.exists() and self.ready.exists():
            _move_entries(self.ready, self._folder)
        for leftover in (self._left, self._leaving, self.ready):
            remove(leftover)

    def _replaceable(self) -> list[Path]:
        """The entries that new results would displace. Raises if one of them must stay."""
        claim, folder = self._claim, self._folder
        if not folder.exists():
            return []
        if not folder.is_dir():
            raise OutputError(f"{claim.folder} is a file. Choose another folder with -o.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OutputError(f"Cannot write {claim.folder}: Permission denied.")
        origin, ours = _read_manifest(folder)
        old = [
            entry for entry in folder.iterdir() if entry.name in ours or claim.writes(entry.name)
        ]
        doomed = {entry.name for entry in old}
        for file in {path.resolve() for path in claim.inputs}:
            if file.is_relative_to(folder) and file.relative_to(folder).parts[0] in doomed:
                raise OutputError(
                    f"The results in {claim.folder} would replace the input {file.name}. Choose "
                    "another folder with -o."
                )
        if not claim.overwrite:
            way_out = "Choose another folder with -o, or use --overwrite."
            if origin and not set(origin) & set(claim.origin):
                raise OutputError(f"{claim.folder} holds the results of another input. {way_out}")
            if foreign := sorted(doomed - ours):
                raise OutputError(f"fgbg did not write {claim.folder / foreign[0]}. {way_out}")
        return old

    def _carry_strays(self, entry: Path) -> None:
        """What the user put among the frames of an old export stays at the same path."""
        if entry.is_dir() and not entry.is_symlink():
            for stray in entry.rglob("*"):
                is_ours = stray.parent == entry and FRAME_FILE.fullmatch(stray.name)
                if not is_ours and (stray.is_symlink() or not stray.is_dir()):
                    target = self.ready / stray.relative_to(self._folder)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    link(stray, target)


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


def _read_manifest(folder: Path) -> tuple[Origin | None, set[str]]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        return Origin(*manifest["origin"]), {MANIFEST, *manifest["entries"]}
    except (OSError, ValueError, KeyError, TypeError):
        return None, {MANIFEST}


def _move_entries(source: Path, target: Path) -> None:
    if not target.exists():
        source.rename(target)
        return
    for entry in list(source.iterdir()):
        entry.rename(target / entry.name)


def _in_use(folder: Path) -> bool:
    """Such a folder cannot be exchanged for another."""
    return folder == Path.cwd().resolve() or os.path.ismount(folder)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and a polite kill until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda number, _: held.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
    if held:
        signal.raise_signal(held[0])
