"""The training loop, which resumes from its checkpoint after an interruption."""

from pathlib import Path

import numpy as np
import torch

from fgbg.core.files import atomic_write
from fgbg.segmentation.encoding import CHANNELS, CODES_PER_UNIT, ZERO_CODE, Crop, encode
from training.dataset import Dataset
from training.labels import Example
from training.loss import box_loss, boxless_loss, mask_loss
from training.muon import Muon
from training.network import Network

# The highest share of its norm by which Muon moves a kernel in one step.
MAX_LEARNING_RATE = 5e-3
# Adam's learning rate as a share of Muon's.
ADAM_RATE_SHARE = 0.3
WARM_UP_STEPS = 100
CHECKPOINT_STEPS = 500
# Batch normalisation is frozen after this many steps. A batch holds so few scenes that its own
# statistics would remove what the network must learn, such as the objects' size.
NORMALISED_STEPS = 1000
# On a processor without native bfloat16, float32 is faster.
HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


def train(
    network: Network, dataset: Dataset, steps: int, checkpoint: Path, seed: int, is_new: bool
) -> None:
    """Train a network in place. Unless it `is_new`, its batch normalisation stays frozen."""
    network.to(memory_format=torch.channels_last)
    # Muon needs fewer steps than Adam, but suits only the wide 3×3 kernels.
    kernels = [weights for weights in network.parameters() if weights.shape[2:] == (3, 3)]
    others = [weights for weights in network.parameters() if weights.shape[2:] != (3, 3)]
    optimisers = Muon(kernels), torch.optim.Adam(others, fused=True)
    first_step, history = 0, []
    if checkpoint.exists():
        first_step, weights, optimiser_states = torch.load(checkpoint)
        network.load_state_dict(weights)
        for optimiser, state in zip(optimisers, optimiser_states, strict=True):
            optimiser.load_state_dict(state)

    for step in range(first_step, steps):
        network.train(is_new and step < NORMALISED_STEPS)
        losses = _losses(network, dataset, np.random.default_rng([seed, step]))
        network.zero_grad()
        losses.sum().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        rate = MAX_LEARNING_RATE * min((step + 1) / WARM_UP_STEPS, 1.5 * (1 - step / steps), 1)
        for optimiser, share in zip(optimisers, (1, ADAM_RATE_SHARE), strict=True):
            optimiser.param_groups[0]["lr"] = share * rate
            optimiser.step()
        history.append(losses.tolist())
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            states = [optimiser.state_dict() for optimiser in optimisers]
            with atomic_write(checkpoint) as draft:
                torch.save((step + 1, network.state_dict(), states), draft)
            mask, box = np.mean(history, axis=0)
            print(
                f"Step {step + 1} of {steps}: mask loss {mask:.4f}, box loss {box:.4f}", flush=True
            )
            history.clear()


def features_of(batch: Example) -> torch.Tensor:
    """Return a batch as the network sees it in use, with values from -1 to 1."""
    codes = np.empty((*batch.classes.shape, CHANNELS), np.uint8)
    for luma, cells, image in zip(batch.luma, batch.cells, codes, strict=True):
        encode(Crop(*luma, *np.split(cells, [2, 4], axis=2)), image)
    return (torch.from_numpy(codes).permute(0, 3, 1, 2).float() - ZERO_CODE) / CODES_PER_UNIT


def _losses(network: Network, dataset: Dataset, rng: np.random.Generator) -> torch.Tensor:
    """Return the mask loss and the box loss of one random batch."""
    batch = dataset.batch(rng)
    with torch.autocast("cpu", enabled=HAS_BFLOAT16):
        mask, boxes = network(features_of(batch))
    classes = torch.from_numpy(batch.classes)
    boxes = boxes.float()
    box_total = box_loss(boxes, batch.boxes) + boxless_loss(boxes, batch.boxes, batch.classes)
    return torch.stack([mask_loss(mask.float(), classes), box_total])
