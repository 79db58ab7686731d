"""Printing, progress bars and exit codes for the commands."""

import errno
import json
import os
import stat
import sys
import threading
import traceback
import unicodedata
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click

from fgbg.core.errors import FgbgError, OutputError, error_message, for_command
from fgbg.core.logins import redact_quotations

# The exit codes of the fgbg command.
FAILED = 1
BAD_USAGE = 2
PARTLY_FAILED = 3
INTERRUPTED = 130

# The maximum number of characters in a line on standard error. A longer line loses its middle.
MAX_LINE_LENGTH = 1000


def exit_code_of_many(succeeded: int, total: int) -> int:
    """Return the exit code of a command that processed several inputs."""
    if succeeded == total:
        return 0
    return PARTLY_FAILED if succeeded else FAILED


def print_text(text: str, *, err: bool = False) -> None:
    """Print one line, escaping control characters and characters that cannot be encoded."""
    plain = "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char
        for char in _redact_addresses(for_command(text))
    )
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    print_line(plain.encode(encoding, "backslashreplace").decode(encoding), err)


def _redact_addresses(text: str) -> str:
    """Redact the command's addresses, which any library's message may quote."""
    return redact_quotations(text, [*sys.argv[1:], os.environ.get("FGBG_SOURCE", "")])


def _truncate_line(line: str) -> str:
    """Cut the middle out of a long line, since a message ends with its cause and the way out."""
    if len(line) <= MAX_LINE_LENGTH:
        return line
    kept = (MAX_LINE_LENGTH - len(" ... ")) // 2
    return f"{line[:kept]} ... {line[-kept:]}"


def print_line(text: str, err: bool = False) -> bool:
    """Print and flush. Return False if the reader is gone, as after `head` or a hang-up."""
    text = _redact_addresses(text)
    if err:
        text = "\n".join(map(_truncate_line, text.split("\n")))
    try:
        click.echo(text, err=err)
    except OSError as error:
        hung_up = error.errno == errno.EIO and stat.S_ISCHR(os.fstat(1).st_mode)
        # Discard further output, or Python would fail again when it flushes the stream at exit.
        with Path(os.devnull).open("w") as null_device:
            os.dup2(null_device.fileno(), (sys.stderr if err else sys.stdout).fileno())
        if not err and not isinstance(error, BrokenPipeError) and not hung_up:
            raise OutputError(f"Cannot write to standard output: {error.strerror}.") from error
        return False
    return True


def replace_closed_streams() -> None:
    """Open the null device in place of any closed standard stream.

    Otherwise the next file to be opened would take the stream's descriptor, and receive whatever is
    printed to that stream.
    """
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("r+"))  # noqa: SIM115
            os.set_inheritable(getattr(sys, name).fileno(), True)


def print_warning(warning: str) -> None:
    print_text(f"Warning: {warning}", err=True)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_warning(warning)


def format_error(error: Exception) -> str:
    """Return the one-line message that a command prints for an error."""
    if isinstance(error, click.ClickException):
        return " ".join(error.format_message().split())
    if isinstance(error, FgbgError | OSError):
        return for_command(error_message(error))
    if isinstance(error, MemoryError):
        return "Memory ran out. Try --scale, or fewer --fit-frames or --jobs."
    cause = " ".join(str(error).split())
    return f"Unexpected {type(error).__name__}: {cause} (FGBG_DEBUG=1 shows where)."


def print_error(error: Exception, prefix: str = "") -> None:
    """Print an error to standard error, after its traceback if FGBG_DEBUG is set."""
    if os.environ.get("FGBG_DEBUG", "0") not in ("", "0"):
        print_line("".join(traceback.format_exception(error)).rstrip(), err=True)
    print_text(f"Error: {prefix}{format_error(error)}", err=True)


def print_json(value: Any) -> None:
    print_line(json.dumps(value, indent=2))


def print_facts(facts: dict[str, Any]) -> None:
    """Print names and values as two aligned columns."""

    def format_value(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {format_value(inner)}" for name, inner in value.items())
        if value is None:
            return "-"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    width = max(map(len, facts))
    for name, value in facts.items():
        print_text(f"{name.replace('_', ' '):<{width}}  {format_value(value)}")


class ProgressBar(AbstractContextManager["ProgressBar"]):
    """A progress callback that draws a bar for the current stage, only on a terminal."""

    def __init__(self, quiet: bool) -> None:
        self._enabled = not quiet and sys.stderr.isatty()
        self._bar: Any = None
        self._lock = threading.Lock()

    def __exit__(self, *error: object) -> None:
        self.clear()

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        if not self._enabled:
            return
        with self._lock:
            if self._bar is None or self._bar.desc != stage:
                from tqdm import tqdm

                self.clear()
                layout = None if total or done else "{desc}"
                self._bar = tqdm(None, stage, total, leave=False, initial=done, bar_format=layout)
            self._bar.update(done - self._bar.n)

    def clear(self) -> None:
        """Remove the progress bar from the terminal."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None
