"""The command line. Each command imports the library only once it runs, so help is instant."""

import os
import signal
import sys
from typing import NoReturn

import click

from fgbg.cli.allocator import keep_freed_memory
from fgbg.cli.inspect import evaluate, info
from fgbg.cli.reconstruct import reconstruct
from fgbg.cli.separate import separate
from fgbg.cli.sweep import sweep
from fgbg.cli.terminal import (
    INTERRUPTED,
    exit_code,
    print_error,
    replace_closed_streams,
    stop_signals,
)
from fgbg.cli.watch import watch
from fgbg.version import __version__


@click.group(
    commands=[separate, watch, sweep, reconstruct, evaluate, info],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="fgbg")
def fgbg() -> None:
    """Split fixed-camera video into background and foreground.

    Begin with `fgbg separate VIDEO`. Set FGBG_DEBUG=1 to see an error's traceback.
    """


def main() -> NoReturn:
    """Run the command in `sys.argv`, print any error as one line, and exit."""
    # fgbg reports unreadable images itself, so OpenCV's messages would be duplicates.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    # fgbg runs its own threads, so OpenBLAS need not start any.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    replace_closed_streams()
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)
    try:
        # On Windows click would expand a quoted pattern, and make each image an input.
        code = fgbg(prog_name="fgbg", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        code = 0
    except click.Abort:
        click.echo("Stopped. Any chunks that were finished are kept for the next run.", err=True)
        code = INTERRUPTED
    except Exception as error:
        print_error(error)
        code = exit_code(error)
    sys.exit(code)
