"""The command line. Each command imports the library only once it runs, so help is instant."""

import os
import signal
import sys
from typing import NoReturn

import click

from fgbg.cli import terminal
from fgbg.cli.allocator import keep_freed_memory
from fgbg.cli.inspect import evaluate, info
from fgbg.cli.reconstruct import reconstruct
from fgbg.cli.recount import recount
from fgbg.cli.separate import separate
from fgbg.cli.sweep import sweep
from fgbg.cli.watch import watch
from fgbg.core.errors import OptionError
from fgbg.core.signals import stop_signals
from fgbg.version import __version__


@click.group(
    commands=[separate, recount, watch, sweep, reconstruct, evaluate, info],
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
    terminal.replace_closed_streams()
    # Python already handles SIGINT, unless a shell has started the command in the background.
    for number in set(stop_signals()) - {signal.SIGINT}:
        signal.signal(number, signal.default_int_handler)
    try:
        # On Windows click would expand a quoted pattern, and make each image an input.
        code = fgbg(prog_name="fgbg", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        code = 0
    except click.Abort:
        advice = " Any chunks that were finished are kept for the next run."
        click.echo(f"Stopped.{advice if 'separate' in sys.argv[1:2] else ''}", err=True)
        code = terminal.INTERRUPTED
    except Exception as error:
        terminal.print_error(error)
        is_usage = isinstance(error, OptionError | click.UsageError)
        code = terminal.BAD_USAGE if is_usage else terminal.FAILED
    sys.exit(code)
