"""The network: a U-Net that works on cells of 2×2 pixels, and answers for each pixel."""

import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import onnx
import torch
from torch import Tensor, nn
from torch.nn.functional import (
    avg_pool2d,
    conv2d,
    interpolate,
    max_pool2d,
    pad,
    pixel_shuffle,
    relu,
    softsign,
)

# Channels at a half to a sixteenth of the size. ONNX Runtime works in blocks of 16.
WIDTHS = (16, 32, 48, 64)


class _Softsign(torch.autograd.Function):
    """PyTorch would export three passes over the planes, where ONNX has one operator."""

    @staticmethod
    def forward(_: Any, planes: Tensor) -> Tensor:
        return softsign(planes)

    @staticmethod
    def symbolic(graph: Any, planes: Any) -> Any:
        return graph.op("Softsign", planes)


def _layer(before: int, after: int, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(before, after, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU(inplace=True))


def greatest(planes: Tensor, *window: int) -> Tensor:
    """`max_pool2d`, which in PyTorch is quick only over many channels that are stored last."""
    if torch.onnx.is_in_onnx_export():
        return max_pool2d(planes, *window)
    together = planes.flatten(0, 1)[None].contiguous(memory_format=torch.channels_last)
    return max_pool2d(together, *window)[0].unflatten(0, planes.shape[:2]).contiguous()


def _texture(luma: Tensor, means: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Around each cell: how alike the frame's texture is to the background's, how far they differ,
    and which has more. Light keeps a texture and an object replaces it. These are products, which
    a small network is slow to learn."""
    across = torch.tensor([[0.0, 0, 0, 0], [-1, -1, 1, 1], [-1, -1, 1, 1], [0, 0, 0, 0]]) / 4
    kernels = torch.stack([across, across.T])[:, None]
    padded, light = pad(luma, (1, 1, 1, 1), "replicate"), means.abs() + 10
    pairs = zip(padded.split([1, 1], 1), lights := light.split([1, 1], 1), strict=True)
    ours, theirs = (conv2d(image, kernels, stride=2) / own for image, own in pairs)
    products = (ours * theirs, ours * ours, theirs * theirs)
    sums = torch.cat([torch.add(*one.split([1, 1], 1)) for one in products], 1)
    shared, frame, scene = avg_pool2d(sums, 3, 1, 1).split([1, 1, 1], 1)
    floor = ((noise + 0.3) / lights[0]).square()
    total = frame + scene + 2 * floor
    apart = (frame + scene - 2 * shared) / (8 * floor + 0.002)
    return 4 * shared / total, apart, 2 * (frame - scene) / total


def _foreign(means: Tensor) -> list[Tensor]:
    """How far the frame lies outside what the background has nearby, and within a gust's reach, and
    the background outside what the frame has nearby. Leaves and their shadows never do."""
    frame, background = (torch.cat([one, -one], 1) for one in means.split([1, 1], 1))
    far = interpolate(greatest(greatest(background, 4), 5, 1, 2), scale_factor=4.0)
    near, own = (greatest(one, 5, 1, 2) for one in (background, frame))
    beyond = frame - near, frame - far, background - own
    return [torch.maximum(*one.split([1, 1], 1)) / 12 for one in beyond]


def features(luma: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
    """From `Planes`: five numbers a pixel and twenty a cell, each between about −1 and 1. ONNX
    Runtime has its quick convolutions only for a multiple of four."""
    planes = cells.flatten(1, 2).transpose(1, 2).reshape(-1, 8, *cells.shape[1:3])
    ours, theirs, low, high, tints = planes.split([2, 2, 1, 2, 1], 1)
    frame, background = luma.split([1, 1], 1)
    difference, both = frame - background, luma * (1 / 128) - 1
    noise = interpolate(low * 8 + 0.02, scale_factor=2.0)
    size = difference.abs()
    ratio = difference / (frame.abs() + background.abs() + 8)
    pixels = [both, difference / (size + 20), difference / (size + noise), 2 * ratio]

    means = avg_pool2d(luma, 2)
    gain = torch.div(*(means.abs() + 4).split([1, 1], 1))
    tint = ours - theirs
    colours = [tint / 8, (ours - theirs * gain.clamp(max=2)) / 4, theirs / 16]
    apart = torch.sub(*means.split([1, 1], 1)) / (3 * high + 0.05)
    tinted = torch.add(*tint.abs().split([1, 1], 1)) / (4 * tints + 1)
    wide = [
        *colours,
        apart,
        tinted,
        low / 2,
        high / 10,
        *_texture(luma, means, low),
        *_foreign(means),
        avg_pool2d(apart.abs(), 5, 1, 2) * 2,
    ]
    squash = _Softsign.apply if torch.onnx.is_in_onnx_export() else softsign
    return torch.cat(pixels, 1), squash(torch.cat(wide, 1))


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        first, last = WIDTHS[0], WIDTHS[-1]
        self.pixels, self.cells = nn.Conv2d(5, first, 2, 2), nn.Conv2d(20, first, 1)
        self.down = nn.ModuleList(
            nn.Sequential(_layer(fine, coarse, 2), *[_layer(coarse, coarse)] * (fine > first))
            for fine, coarse in pairwise(WIDTHS)
        )
        self.context = _layer(last, last, dilation=2)
        self.across = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairwise(WIDTHS))
        self.up = nn.ModuleList(_layer(width, width) for width in WIDTHS[:-1])
        self.answer = nn.Conv2d(first, 4, 1)

    def forward(self, luma: Tensor, cells: Tensor) -> Tensor:
        """The log odds of an object, as (crops, 1, rows, columns)."""
        return self.judge(*features(luma, cells))

    def judge(self, pixels: Tensor, cells: Tensor) -> Tensor:
        levels = [relu(self.pixels(pixels) + self.cells(cells))]
        for down in self.down:
            levels.append(down(levels[-1]))
        found = levels.pop()
        found = found + self.context(found)
        for across, up in zip(self.across[::-1], self.up[::-1], strict=True):
            found = up(levels.pop() + interpolate(across(found), scale_factor=2.0))
        return pixel_shuffle(self.answer(found), 2)


def load(path: Path) -> Network:
    """From what `export` wrote, which has each batch normalisation folded into its convolution."""
    network, graph = Network(), onnx.load(path).graph
    arrays = {one.name: torch.tensor(onnx.numpy_helper.to_array(one)) for one in graph.initializer}
    for layer in list(network.modules()):
        if isinstance(layer, nn.Sequential) and isinstance(layer[0], nn.Conv2d):
            del layer[1]
    for node in graph.node:
        if node.op_type == "Conv" and node.input[1] in arrays:
            own = network.get_submodule(node.name.split("/")[-2])
            own.weight, own.bias = (nn.Parameter(arrays[name]) for name in node.input[1:])
    return network


def blend(network: Network, other: Network, share: float) -> None:
    """Moves each of its weights by that share of the way to the other's."""
    with torch.no_grad():
        for own, theirs in zip(network.parameters(), other.parameters(), strict=True):
            own.lerp_(theirs, share)


def export(network: Network, path: Path) -> None:
    example = torch.zeros(1, 2, 32, 32), torch.zeros(1, 16, 16, 8)
    sides = {"luma": {2: "rows", 3: "columns"}, "cells": {1: "down", 2: "across"}}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            example,
            path,
            input_names=list(sides),
            dynamic_axes=sides,
            opset_version=17,
            dynamo=False,
        )
