"""The network, which predicts a mask, and the box of the object at each position."""

import warnings
from itertools import pairwise
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, relu

from fgbg.segmentation.encoding import CELL_CHANNELS, PIXEL_CHANNELS

# The mask's channels at a half to a sixteenth of the input's size. ONNX Runtime computes channels
# in blocks of 16.
MASK_WIDTHS = (16, 32, 48, 64)
# The boxes' channels at a quarter to a sixteenth of the input's size.
BOX_WIDTHS = (32, 48, 80)
# The dilations of the residual layers that give the boxes their context.
BOX_DILATIONS = (1, 2, 3, 1)


def _layer(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs, momentum=0.01), nn.ReLU(inplace=True))


class UNet(nn.Module):
    """An encoder and a decoder, with a stage at half the size for each further width."""

    def __init__(
        self, widths: tuple[int, ...], depths: tuple[int, ...], dilations: tuple[int, ...]
    ) -> None:
        """`depths` counts the layers of each encoder stage. The coarsest stage has `dilations`."""
        super().__init__()
        self.down = nn.ModuleList(
            nn.Sequential(
                _layer(fine, coarse, 2), *(_layer(coarse, coarse) for _ in range(depth - 1))
            )
            for (fine, coarse), depth in zip(pairwise(widths), depths, strict=True)
        )
        self.context = nn.ModuleList(_layer(widths[-1], widths[-1], 1, step) for step in dilations)
        self.lateral = nn.ModuleList(
            nn.Conv2d(coarse, fine, 1) for fine, coarse in pairwise(widths)
        )
        self.up = nn.ModuleList(_layer(width, width) for width in widths[:-1])

    def forward(self, features: Tensor) -> list[Tensor]:
        """Return the decoder's features at each size, from the finest to the coarsest."""
        levels = [features]
        for down in self.down:
            levels.append(down(levels[-1]))
        for layer in self.context:
            levels[-1] = levels[-1] + layer(levels[-1])
        for index in reversed(range(len(self.up))):
            coarser = interpolate(self.lateral[index](levels[index + 1]), scale_factor=2.0)
            levels[index] = self.up[index](levels[index] + coarser)
        return levels


class Network(nn.Module):
    """Two U-Nets in series. The second sees the first one's features, which know the mask."""

    def __init__(self) -> None:
        super().__init__()
        self.pixels = nn.Conv2d(PIXEL_CHANNELS, MASK_WIDTHS[0], 4, 2, 1)
        self.cells = nn.Conv2d(CELL_CHANNELS, MASK_WIDTHS[0], 1)
        self.mask_net = UNet(MASK_WIDTHS, (1, 2, 2), (2,))
        self.mask = nn.Conv2d(MASK_WIDTHS[0], 4, 1)
        self.box_input = nn.Conv2d(MASK_WIDTHS[0], BOX_WIDTHS[0], 2, 2)
        self.box_net = UNet(BOX_WIDTHS, (1, 1), BOX_DILATIONS)
        self.box = nn.Conv2d(BOX_WIDTHS[0], 5, 1)

    def forward(self, pixels: Tensor, cells: Tensor) -> tuple[Tensor, Tensor]:
        """Return the outputs that `fgbg.segmentation.network.Prediction` describes.

        The mask's logits have half the input's size, with a channel for each pixel of a cell.
        """
        half, quarter, *_ = self.mask_net(relu(self.pixels(pixels) + self.cells(cells)))
        boxes = self.box_net(quarter + self.box_input(half))[0]
        return self.mask(half), self.box(boxes)


def load(path: Path) -> Network:
    """Read exported weights, in which each batch normalisation is folded into its convolution."""
    network, graph = Network(), onnx.load(path).graph
    arrays = {
        array.name: torch.tensor(onnx.numpy_helper.to_array(array)) for array in graph.initializer
    }
    for layer in list(network.modules()):
        if isinstance(layer, nn.Sequential) and isinstance(layer[0], nn.Conv2d):
            del layer[1]
    for node in graph.node:
        if node.op_type == "Conv":
            convolution = network.get_submodule(_module_path(node.name))
            weight, bias = (nn.Parameter(arrays[name]) for name in node.input[1:])
            convolution.weight, convolution.bias = weight, bias
    return network


def _module_path(node_name: str) -> str:
    """Convert an ONNX name such as /box_net/up.0/up.0.0/Conv to box_net.up.0.0."""
    scopes = node_name.split("/")[1:-1]
    return scopes[0] if len(scopes) == 1 else f"{scopes[0]}.{scopes[-1]}"


def export(network: Network, path: Path) -> None:
    example = torch.zeros(1, PIXEL_CHANNELS, 32, 32), torch.zeros(1, CELL_CHANNELS, 16, 16)
    names = "pixels", "cells", "mask", "boxes"
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            example,
            path,
            input_names=names[:2],
            output_names=names[2:],
            dynamic_axes={name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in names},
            opset_version=17,
            dynamo=False,
        )
