"""The loop that trains a network. It can be stopped at any time, and goes on where it was."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from fgbg.core.files import atomic_write
from training.crops import draw
from training.muon import Muon
from training.network import Network, features, greatest
from training.objects import MOVING, STILL, UNKNOWN

BATCH = 12
# Steps over which the rate rises at first, and between saves.
WARM_UP, SAVE_EVERY = 100, 500
# Pixels added to both sides of a crop's Dice score, so that one without objects has a score too.
SMOOTHING = 12
# The weight of that worst pixel.
FALSE_ALARM = 0.015
# The weight of an object's pixel in the cross-entropy. That worst pixel would make it timid.
MISS = 1.6
# Adam's rate, over the share of its size by which Muon moves a kernel in a step.
ADAM_SHARE = 0.3
HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


def loss_of(odds: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy; each crop's own Dice loss, by which a small object counts as a large; and its
    worst pixel away from any object, since one false blob is enough for a false event."""
    counted, truth = (labels != UNKNOWN).float(), (labels == MOVING).float()
    entropy = binary_cross_entropy_with_logits(odds, truth, counted, pos_weight=torch.tensor(MISS))
    found = odds.sigmoid() * counted
    shared, total = (found * truth).sum((1, 2)), (found + truth).sum((1, 2))
    dice = (1 - (2 * shared + SMOOTHING) / (total + SMOOTHING)).mean()
    near = greatest(greatest((labels != STILL).float()[:, None], 4), 3, 1, 1)
    worst = (greatest(odds[:, None], 4) - 30 * near).amax((1, 2, 3))
    return 2 * entropy + dice + FALSE_ALARM * softplus(worst).mean()


def _loss(network: Network, luma: Tensor, cells: Tensor, labels: Tensor) -> Tensor:
    inputs = [one.contiguous(memory_format=torch.channels_last) for one in features(luma, cells)]
    # On other processors bfloat16 is slower than float32.
    with torch.autocast("cpu", enabled=HAS_BFLOAT16):
        odds = network.judge(*inputs)
    return loss_of(odds[:, 0].float(), labels)


def learn(
    network: Network,
    made: list[np.ndarray],
    real: list[np.ndarray],
    steps: int,
    state: Path,
    seed: int,
    top_rate: float,
) -> None:
    """`state` is the file from which an interrupted run goes on."""
    network.train().to(memory_format=torch.channels_last)
    # Muon needs fewer steps than Adam, but suits only the wide kernels.
    kernels = [one for one in network.parameters() if one.shape[2:] == (3, 3)]
    others = [one for one in network.parameters() if one.shape[2:] != (3, 3)]
    optimisers = Muon(kernels), torch.optim.Adam(others, fused=True)
    done, losses = 0, []
    if state.exists():
        done, weights, moments = torch.load(state)
        network.load_state_dict(weights)
        for optimiser, saved in zip(optimisers, moments, strict=True):
            optimiser.load_state_dict(saved)
    for step in range(done, steps):
        rate = top_rate * min((step + 1) / WARM_UP, 1.5 * (1 - step / steps), 1)
        batch = draw(made, real, BATCH, np.random.default_rng([seed, step, len(real)]))
        loss = _loss(network, *batch)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for optimiser, share in zip(optimisers, (1, ADAM_SHARE), strict=True):
            optimiser.param_groups[0]["lr"] = share * rate
            optimiser.step()
        losses.append(loss.item())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == steps:
            with atomic_write(state) as draft:
                torch.save(
                    (step + 1, network.state_dict(), [one.state_dict() for one in optimisers]),
                    draft,
                )
            print(
                f"{state.stem}: step {step + 1} of {steps}, loss {np.mean(losses):.4f}", flush=True
            )
            losses.clear()
