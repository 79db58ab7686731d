"""The network, which predicts a mask, and the box of the object at each position."""

from itertools import pairwise

from torch import Tensor, nn
from torch.nn.functional import interpolate, relu

from fgbg.segmentation.encoding import CHANNELS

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
        self.input = nn.Conv2d(CHANNELS, MASK_WIDTHS[0], 4, 2, 1)
        self.mask_net = UNet(MASK_WIDTHS, (1, 2, 2), (2,))
        self.mask = nn.Conv2d(MASK_WIDTHS[0], 4, 1)
        self.box_input = nn.Conv2d(MASK_WIDTHS[0], BOX_WIDTHS[0], 2, 2)
        self.box_net = UNet(BOX_WIDTHS, (1, 1), BOX_DILATIONS)
        self.box = nn.Conv2d(BOX_WIDTHS[0], 5, 1)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the outputs that `fgbg.segmentation.network.Prediction` describes.

        The mask's logits have half the input's size, with a channel for each pixel of a cell.
        """
        half, quarter, *_ = self.mask_net(relu(self.input(features)))
        boxes = self.box_net(quarter + self.box_input(half))[0]
        return self.mask(half), self.box(boxes)
