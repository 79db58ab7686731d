"""Publishing to a results folder: old and new results never mix, and no user's work is lost.

Results are built in a hidden folder beside their destination. Writing their manifest commits them,
and from then on they are moved into place, if need be by the next run.
"""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OutputError
from fgbg.core.options import Destination
from fgbg.core.text import format_list
from fgbg.io.identity import Origin, digest, is_same_input
from fgbg.outputs.files import (
    checksum,
    explaining_write_errors,
    first_unused_path,
    is_folder,
    locked_folder,
    remove,
)
from fgbg.outputs.manifest import MANIFEST, Manifest, describe_files, describe_lost_frames

_ADVICE = "Choose another folder with -o, or use --overwrite."
# The warning about the user's files that were kept names at most this many files.
_MAX_LISTED_FILES = 5
# Hidden files and the report's pictures of lines are not results, and are removed without warning.
_INTERNAL_PREFIXES = (".", "lines/")


class Staging:
    """The staging area of a results folder.

    Write the results into `ready`, then call `publish`. Files in `work` survive an interrupted run.
    `inputs` are all the files that the run reads, beginning with those that `origin` identifies.
    """

    def __init__(
        self, destination: Destination, origin: Origin, inputs: list[Path], diagnostics: Diagnostics
    ) -> None:
        self.destination, self.folder = destination, destination.path.resolve()
        self._origin, self._inputs, self._warn = origin, inputs, diagnostics.warn
        name = self.folder.name
        self.hidden = self.folder.with_name(f".{name[:40]}-{digest(name)[:8]}.partial")
        self.work, self.ready = self.hidden / "work", self.hidden / "ready"

    def check(self, names: Iterable[str]) -> None:
        """Raise unless the results may take these paths, which are relative to the folder."""
        folder, shown = self.folder, self.destination.path
        if not folder.exists():
            return
        if not folder.is_dir():
            raise OutputError(f"{shown} is a file. Choose another folder with -o.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise OutputError(f"Cannot write {shown}: Permission denied.")
        names, (origin, written) = sorted(names), Manifest.read(folder)
        displaced = {name.split("/")[0].casefold() for name in [*names, *written]}
        for file in map(Path.resolve, self._inputs):
            if folder in file.parents and file.parts[len(folder.parts)].casefold() in displaced:
                raise OutputError(
                    f"The results in {shown} would replace the input {file.name}. Choose another "
                    "folder with -o."
                )
        if self.destination.overwrite:
            return
        if origin and not is_same_input(origin, self._origin, self._inputs):
            raise OutputError(f"{shown} holds the results of another input. {_ADVICE}")
        for name in names:
            if (
                name not in written
                and os.path.lexists(folder / name)
                and not is_folder(folder / name)
            ):
                raise OutputError(f"fgbg did not write {shown / name}. {_ADVICE}")

    def publish(self, retained: Collection[str] = ()) -> None:
        """Put the new results in place, and warn of what was removed or kept.

        The earlier files and subfolders in `retained` stay, unless the new results have them too.
        """
        names = self._staged_names()
        self.check(names)
        for file in filter(Path.is_file, self.ready.iterdir()):
            with file.open("r+b") as stream:
                os.fsync(stream.fileno())
        files = (name for name in names if (self.ready / name).is_file())
        staying, earlier = set(retained) - set(names), Manifest.read(self.folder).checksums
        checksums = {name: earlier[name] for name in earlier if name.split("/")[0] in staying}
        checksums |= {name: checksum(self.ready / name) for name in files}
        Manifest(self._origin, checksums).write(self.ready)
        for warning in describe_lost_frames(self.destination.path, self.ready):
            self._warn(warning)
        self.finish_or_discard()
        # Keep the work folder after a recount, since it may hold an interrupted run that can be
        # resumed.
        if not retained:
            remove(self.work)

    def finish_or_discard(self) -> None:
        """Move committed results into place, and discard any others. It can safely be repeated."""
        if (self.ready / MANIFEST).exists() and not self.folder.exists():
            self.ready.rename(self.folder)
        elif (self.ready / MANIFEST).exists():
            names = self._staged_names()
            self._remove_old_results(names)
            for name in names:
                if (self.ready / name).is_dir():
                    (self.folder / name).mkdir(exist_ok=True)
                else:
                    (self.ready / name).rename(self.folder / name)
            (self.ready / MANIFEST).replace(self.folder / MANIFEST)
        remove(self.ready)

    def _staged_names(self) -> list[str]:
        """Return the files and subfolders in `ready` but for the manifest, parents first."""
        paths = (path for path in self.ready.rglob("*") if path.name != MANIFEST)
        return sorted(path.relative_to(self.ready).as_posix() for path in paths)

    def _remove_old_results(self, names: list[str]) -> None:
        """Remove the old results, and whatever else has one of these new names.

        A file is deleted only if it is as fgbg wrote it, or is about to write it. Any other goes to
        a new subfolder. The subfolders of exports stay, with their permissions and other files.
        """
        old, new = (Manifest.read(folder).checksums for folder in (self.folder, self.ready))
        kept_folder, shown = first_unused_path(self.folder, "kept-"), self.destination.path
        deleted, kept = [], []
        for name in sorted({*names, *(old.keys() - new.keys())}):
            path = self.folder / name
            is_inside = path.parent.resolve().is_relative_to(self.folder)
            if not (is_inside and os.path.lexists(path)) or (is_folder(path) and name not in new):
                continue
            is_plain_file = path.is_file() and not path.is_symlink()
            if is_plain_file and checksum(path) in (old.get(name), new.get(name)):
                path.unlink()
                deleted.append(name)
            else:
                (kept_folder / name).parent.mkdir(path.parent.stat().st_mode, True, exist_ok=True)
                path.rename(kept_folder / name)
                kept.append(name)
        for subfolder in {name.split("/")[0] for name in old if "/" in name} - set(names):
            # A subfolder that still holds the user's files is not empty, and stays.
            with suppress(OSError):
                (self.folder / subfolder).rmdir()
        results = (name for name in deleted if not name.startswith(_INTERNAL_PREFIXES))
        if gone := describe_files(name for name in results if name not in new):
            self._warn(f"Removed with the earlier results in {shown}: {gone}.")
        if kept:
            where, files = shown / kept_folder.name, format_list(kept, _MAX_LISTED_FILES)
            self._warn(f"Files that may have been edited are kept in {where}: {files}.")


@contextmanager
def writing_results(
    destination: Destination,
    origin: Origin,
    inputs: list[Path],
    names: Iterable[str],
    diagnostics: Diagnostics,
) -> Iterator[Staging]:
    """Lock a results folder and yield its staging area. An OSError becomes an OutputError.

    `names` are entries that the run will write, which are checked now to fail before the work.
    """
    staging = Staging(destination, origin, inputs, diagnostics)
    refusal = (
        f"Another run is writing {staging.folder}. Wait for it, or choose another folder with -o."
    )
    with (
        explaining_write_errors(destination.path),
        locked_folder(staging.hidden, refusal, temporary=True),
    ):
        try:
            staging.finish_or_discard()
            staging.check(names)
            staging.ready.mkdir()
            staging.work.mkdir(exist_ok=True)
            yield staging
        finally:
            staging.finish_or_discard()
            # A work folder that holds resumable work is not empty, and stays.
            with suppress(OSError):
                staging.work.rmdir()
