"""The paper's figure for a video: frames, with their backgrounds and foregrounds at each rank."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fgbg.core.images import evenly_spaced
from fgbg.outputs.plots import saved_figure

# The inches along a picture's longer side, and those that the labels take above and to the left.
PICTURE_INCHES = 1.3
LABEL_INCHES = 0.4
# The figure shows at most this many ranks, evenly spaced among those of the sweep.
MAX_RANKS = 8


def save_rank_figure(
    pictures: Mapping[int, list[np.ndarray]], ranks: Sequence[int], stem: Path
) -> None:
    """Save a figure with a row for each frame, as PDF and PNG.

    Each frame's list holds the frame, and then for each rank its background above its foreground.
    The figure shows the frame, then the backgrounds, and then the foregrounds.
    """
    shown = evenly_spaced(len(ranks), MAX_RANKS)
    ranks, rows = [ranks[index] for index in shown], []
    for original, *pairs in pictures.values():
        backgrounds, foregrounds = zip(*(np.vsplit(pairs[i], 2) for i in shown), strict=True)
        rows.append([original, *backgrounds, *foregrounds])
    titles = ["Frame"]
    titles += [f"{layer}\nR = {rank}" for layer in ("Background", "Foreground") for rank in ranks]
    height, width = np.array(rows[0][0].shape) * PICTURE_INCHES / max(rows[0][0].shape)
    size = height * len(rows) + LABEL_INCHES, width * len(titles) + LABEL_INCHES
    with saved_figure(stem, *size) as axes:
        # White borders separate the pictures, which are drawn as one image.
        mosaic = np.block(
            [[np.pad(image, 4, constant_values=255) for image in row] for row in rows]
        )
        extent = -0.5, len(titles) - 0.5, len(rows) - 0.5, -0.5
        axes.imshow(mosaic, "gray", vmin=0, vmax=255, extent=extent, aspect=height / width)
        axes.set_xticks(range(len(titles)), titles)
        axes.set_yticks(range(len(rows)), map(str, pictures))
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
