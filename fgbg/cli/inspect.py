"""`fgbg info` and `fgbg evaluate`: the commands that only read."""

from pathlib import Path
from typing import Any

import click

from fgbg.cli import flags
from fgbg.cli.terminal import (
    complain,
    exit_code_of_many,
    explain,
    print_facts,
    print_json,
    say,
    warn,
)
from fgbg.core.errors import FgbgError, OptionError


@click.command(short_help="Describe a model or a clip.")
@click.argument("path", metavar="MODEL_OR_VIDEO", type=flags.PATH)
@flags.choice
@flags.as_json
def info(path: Path, as_json: bool, **given: Any) -> int:
    """Describe a background.npz, a results folder, any input, or each video of a folder.

    Frames are counted by decoding.
    """
    from fgbg.jobs.info import describe, is_model
    from fgbg.jobs.many import find_clips

    selection = flags.selection_of(given)
    clips, warnings = ([path], []) if is_model(path) else find_clips([path], selection)
    warn(warnings)
    several, records = clips != [path], list[dict[str, Any]]()
    for clip in clips:
        try:
            facts = ({"input": str(clip)} if several else {}) | describe(clip, selection)
        except FgbgError as error:
            if not several:
                raise
            complain(error)
            records.append({"input": str(clip), "error": explain(error)})
            continue
        warn(facts["warnings"])
        if not as_json:
            if records:
                say("")
            print_facts({name: value for name, value in facts.items() if name != "warnings"})
        records.append(facts)
    if as_json:
        print_json(records if several else records[0])
    return exit_code_of_many(sum("error" not in record for record in records), len(records))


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
