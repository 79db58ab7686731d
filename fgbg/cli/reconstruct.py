"""`fgbg reconstruct`."""

from pathlib import Path
from typing import Any

import click

from fgbg.cli import flags
from fgbg.cli.terminal import ProgressBar, say, warn
from fgbg.core.errors import OptionError
from fgbg.core.options import Destination


@click.command(short_help="Rebuild backgrounds from a model alone.")
@click.argument("model", type=flags.PATH)
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    required=True,
    metavar="VIDEO_OR_FOLDER",
    help="An .mp4 file, a folder for one image a frame, or with --frame a .png or .tif file.",
)
@click.option("--frame", type=click.IntRange(0), metavar="N", help="Only this frame of the source.")
@flags.span
@flags.color
@flags.overwrite
@flags.quiet
def reconstruct(model: Path, output: Path, frame: int | None, **given: Any) -> None:
    """Rebuild the backgrounds in MODEL, which is a background.npz or a results folder."""
    if frame is not None:
        if given["start"] or given["end"]:
            raise OptionError("Give --frame, or --start and --end, but not both.")
        given |= {"start": frame, "end": frame + 1}
    selection = flags.selection_of(given)

    from fgbg.jobs.reconstruct import Reconstruction

    bar = ProgressBar(given["quiet"])
    try:
        reconstruction = Reconstruction(model, selection, given["color"], bar)
        removals = reconstruction.write(Destination(output, given["overwrite"]))
    finally:
        bar.clear()
    warn(removals)
    if not given["quiet"]:
        count = len(reconstruction.frames)
        say(f"Wrote {count:,} background{'s' * (count != 1)} to {output}")
