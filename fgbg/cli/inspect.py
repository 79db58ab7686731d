"""The `fgbg info` and `fgbg evaluate` commands, which write no files."""

from pathlib import Path
from typing import Any

import click

from fgbg.cli import flags, terminal
from fgbg.cli.terminal import print_error, print_facts, print_json, print_text, print_warning
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, OptionError


@click.command(short_help="Describe a model or a clip.")
@click.argument("path", metavar="MODEL_OR_VIDEO", type=flags.PATH)
@flags.stream_choice
@flags.as_json
def info(path: Path, as_json: bool, **params: Any) -> int:
    """Describe a background.npz, a results folder, any input, or each video of a folder.

    A video is decoded in full to count its frames.
    """
    from fgbg.jobs.info import describe, is_model
    from fgbg.jobs.many import find_clips

    selection = flags.parse_options(params).selection
    clips = [path] if is_model(path) else find_clips([path], selection, Diagnostics(print_warning))
    is_collection = clips != [path]
    records: list[dict[str, Any]] = []
    for clip in clips:
        try:
            facts = ({"input": str(clip)} if is_collection else {}) | describe(clip, selection)
        except FgbgError as error:
            if not is_collection:
                raise
            print_error(error)
            records.append({"input": str(clip), "error": terminal.format_error(error)})
            continue
        terminal.print_warnings(facts["warnings"])
        if not as_json:
            if records:
                print_text("")
            print_facts({name: value for name, value in facts.items() if name != "warnings"})
        records.append(facts)
    if as_json:
        print_json(records if is_collection else records[0])
    succeeded = sum("error" not in record for record in records)
    return terminal.exit_code_of_many(succeeded, len(records))


@click.command(short_help="Score masks against a labelled clip.")
@click.argument("masks", type=flags.PATH)
@click.argument("clip", type=flags.PATH)
@click.option(
    "--true-background",
    type=flags.PATH,
    metavar="IMAGE",
    help="Also report the background's mean absolute error and PSNR against this image.",
)
@click.option(
    "--background",
    type=flags.PATH,
    metavar="FILE",
    help="The image or model whose background is scored.  [default: the model beside MASKS]",
)
@flags.as_json
def evaluate(
    masks: Path, clip: Path, true_background: Path | None, background: Path | None, as_json: bool
) -> None:
    """Score MASKS against the labels of CLIP, with the ChangeDetection.net measures.

    MASKS holds one image per frame, in name order, with 255 where something moves. It may also
    be a results folder. CLIP holds input/ and groundtruth/, and may hold ROI.bmp and
    temporalROI.txt.
    """
    if background and not true_background:
        raise OptionError("--background needs --true-background to be compared with.")

    from fgbg.jobs.evaluate import score_background, score_masks

    scores = score_masks(masks, clip)
    if true_background:
        results_folder = masks if (masks / "masks").is_dir() else masks.absolute().parent
        scores |= score_background(background or results_folder, true_background)
    if as_json:
        print_json(scores)
    else:
        print_facts(scores)
