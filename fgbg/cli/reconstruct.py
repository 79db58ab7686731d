"""The `fgbg reconstruct` command."""

from pathlib import Path
from typing import Any

import click

from fgbg.cli import flags
from fgbg.cli.terminal import ProgressBar, print_text, print_warnings
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import OptionError
from fgbg.core.options import Destination
from fgbg.core.text import format_count


@click.command(short_help="Rebuild backgrounds from a model alone.")
@click.argument("model", type=flags.PATH)
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    required=True,
    metavar="VIDEO_OR_FOLDER",
    help="An .mp4 file, a folder for one image per frame, or with --frame a .png or .tif file.",
)
@click.option(
    "--frame", type=click.IntRange(0), metavar="N", help="Rebuild only this frame of the source."
)
@flags.span
@flags.color
@flags.overwrite
@flags.quiet
def reconstruct(model: Path, output: Path, frame: int | None, **params: Any) -> None:
    """Rebuild the backgrounds in MODEL, which is a background.npz or a results folder."""
    if frame is not None:
        if params["start"] or params["end"]:
            raise OptionError("Give --frame, or --start and --end, but not both.")
        params |= {"start": frame, "end": frame + 1}
    selection = flags.parse_options(params).selection

    from fgbg.jobs.reconstruct import Reconstruction

    diagnostics = Diagnostics()
    with ProgressBar(params["quiet"]) as bar:
        reconstruction = Reconstruction(model, selection, params["color"], bar)
        reconstruction.write(Destination(output, params["overwrite"]), diagnostics)
    print_warnings(diagnostics.warnings)
    if not params["quiet"]:
        print_text(f"Wrote {format_count(len(reconstruction.frames), 'background')} to {output}")
