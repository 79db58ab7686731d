"""`fgbg info` and `fgbg evaluate`: the commands that only read."""

from pathlib import Path

import click

from fgbg.cli import flags
from fgbg.cli.terminal import print_facts, print_json, warn
from fgbg.errors import OptionError


@click.command(short_help="Describe a model or a clip.")
@click.argument("path", metavar="MODEL_OR_VIDEO", type=flags.PATH)
@flags.as_json
def info(path: Path, as_json: bool) -> None:
    """Describe a background.npz, a results folder, or any input. Frames are counted by decoding."""
    from fgbg.jobs.info import describe

    facts = describe(path)
    warn(facts["warnings"])
    if as_json:
        print_json(facts)
    else:
        print_facts({name: value for name, value in facts.items() if name != "warnings"})


@click.command(short_help="Score masks against a labelled clip.")
@click.argument("masks", type=flags.PATH)
@click.argument("clip", type=flags.PATH)
@click.option(
    "--true-background",
    type=flags.PATH,
    metavar="IMAGE",
    help="Also give the background's mean absolute error and PSNR against this image.",
)
@click.option(
    "--background",
    type=flags.PATH,
    metavar="FILE",
    help="The image or model to compare with it.  [default: the model beside MASKS]",
)
@flags.as_json
def evaluate(
    masks: Path, clip: Path, true_background: Path | None, background: Path | None, as_json: bool
) -> None:
    """Give the ChangeDetection.net measures of MASKS on CLIP.

    MASKS holds one image per frame, in name order, with 255 where something moves; a results
    folder does too. CLIP holds input/ and groundtruth/, and may hold ROI.bmp and temporalROI.txt.
    """
    if background and not true_background:
        raise OptionError("--background needs --true-background to be compared with.")

    from fgbg.jobs.evaluate import score_background, score_masks

    scores = score_masks(masks, clip)
    if true_background:
        beside = masks if (masks / "masks").is_dir() else masks.absolute().parent
        scores |= score_background(background or beside, true_background)
    (print_json if as_json else print_facts)(scores)
