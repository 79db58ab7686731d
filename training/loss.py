"""The losses of the network's mask and of its boxes."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import (
    avg_pool2d,
    binary_cross_entropy_with_logits,
    max_pool2d,
    pixel_unshuffle,
    softplus,
)

from fgbg.segmentation.network import BOX_STRIDE, BOX_UNIT_PIXELS
from training.labels import BACKGROUND, FOREGROUND, IGNORED
from training.randomness import SIDE

# The pixels that are added to both sides of a Dice score, so that an empty image has a score too.
DICE_SMOOTHING_PIXELS = 12
# The weight of each image's worst false logit. One false blob is enough for a false event.
FALSE_ALARM_WEIGHT = 0.015
# The weight of a foreground pixel in the cross-entropy, which offsets the false alarm's penalty.
FOREGROUND_WEIGHT = 1.6
BOX_WEIGHT = 1.0
QUALITY_WEIGHT = 0.5
BOXLESS_WEIGHT = 0.06
# A cell's box loss is divided by its object's size, or by this size for a smaller object.
MIN_WEIGHTED_PIXELS = 14
# The cells near an object's centre decide its box, so their loss has a Gaussian weight. Its
# deviation is this share of the box's sides.
CENTRE_SIGMA_SHARE = 0.2
# The weight that every cell has in addition.
EDGE_WEIGHT = 0.15


def mask_loss(logits: Tensor, classes: Tensor) -> Tensor:
    """Return the sum of cross-entropy, Dice loss and a penalty on the worst false logit.

    The last two are taken over each small scene, so that small objects count as much as large ones.
    """
    classes = pixel_unshuffle(classes[:, None], 2).contiguous(memory_format=torch.channels_last)
    if logits.shape[2:] == (SIDE, SIDE):
        logits, classes = (
            torch.cat(torch.cat(each.chunk(2, 2)).chunk(2, 3)) for each in (logits, classes)
        )
    counted, truth = (classes != IGNORED).float(), (classes == FOREGROUND).float()
    entropy = binary_cross_entropy_with_logits(
        logits, truth, counted, pos_weight=torch.tensor(FOREGROUND_WEIGHT)
    )
    predicted = logits.sigmoid() * counted
    overlap, total = (predicted * truth).sum((1, 2, 3)), (predicted + truth).sum((1, 2, 3))
    dice = 1 - (2 * overlap + DICE_SMOOTHING_PIXELS) / (total + DICE_SMOOTHING_PIXELS)
    objects = max_pool2d((classes != BACKGROUND).float(), 2).amax(1, keepdim=True)
    is_near_object = max_pool2d(objects, 3, 1, 1)
    worst = (max_pool2d(logits, 2) - 30 * is_near_object).amax((1, 2, 3))
    return 2 * entropy + dice.mean() + FALSE_ALARM_WEIGHT * softplus(worst).mean()


def boxless_loss(outputs: Tensor, targets: np.ndarray, classes: np.ndarray) -> Tensor:
    """Return the penalty on trusted votes from foreground that has no box, such as a cable."""
    is_boxless = torch.from_numpy((classes[:, ::2, ::2] == FOREGROUND) & (targets[..., 2] == 0))
    shares = avg_pool2d(is_boxless.float(), BOX_STRIDE // 2)
    return BOXLESS_WEIGHT * (shares * softplus(outputs[:, 4])).sum() / (shares.sum() + 50)


def box_loss(outputs: Tensor, targets: np.ndarray) -> Tensor:
    """Return the loss of the boxes and of their predicted IoU.

    A box's loss is its generalised IoU loss (Rezatofighi et al., 2019) plus its edges' L1 error.
    """
    image, row, column = np.nonzero(targets[..., 2])
    target = torch.from_numpy(targets[image, row, column])
    cells = BOX_STRIDE // 2
    output = outputs.permute(0, 2, 3, 1)[image, row // cells, column // cells]
    # A target's offset is from the centre of its cell, and an output's from that of its block.
    cell_offset = 2 * (np.column_stack([column, row]) % cells) + 1 - BOX_STRIDE / 2
    true_centre, true_size = target[:, :2] + torch.from_numpy(cell_offset).float(), target[:, 2:]
    size = BOX_UNIT_PIXELS * output[:, 2:4].clamp(-3, 3.5).exp()
    centre = output[:, :2] * size

    starts = torch.stack([centre - size / 2, true_centre - true_size / 2])
    ends = torch.stack([centre + size / 2, true_centre + true_size / 2])
    intersection = (ends.amin(0) - starts.amax(0)).clamp(min=0).prod(1)
    hull = (ends.amax(0) - starts.amin(0)).prod(1)
    union = size.prod(1) + true_size.prod(1) - intersection
    iou = intersection / union
    quality = binary_cross_entropy_with_logits(output[:, 4], iou.detach(), reduction="none")
    edge_errors = ((starts[0] - starts[1]).abs() + (ends[0] - ends[1]).abs()) / (true_size + 4)
    losses = BOX_WEIGHT * (2 - iou - union / hull + edge_errors.mean(1).clamp(max=2))
    losses = losses + QUALITY_WEIGHT * quality
    weights = true_size.prod(1).sqrt().clamp(min=MIN_WEIGHTED_PIXELS).reciprocal()
    centredness = torch.exp(
        -((target[:, :2] / (CENTRE_SIGMA_SHARE * true_size + 1)) ** 2).sum(1) / 2
    )
    weights = weights * (EDGE_WEIGHT + centredness)
    return (weights * losses).sum() / (weights.sum() + 5)
