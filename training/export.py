"""Export the network as an ONNX graph of 8-bit operations, which runs faster than float32.

The graph keeps its channels last from input to output, so that it needs no transposition. Each
activation's range is calibrated on training batches.
"""

import operator
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import fx, nn
from torch.fx.experimental.optimization import fuse
from torch.nn.functional import interpolate, relu, unfold

from fgbg.segmentation.encoding import CHANNELS, CODES_PER_UNIT, ZERO_CODE
from training.dataset import Dataset
from training.network import Network
from training.train import features_of

CALIBRATION_BATCHES = 60
# An activation's range covers its extremes in this share of the calibration batches.
RANGE_QUANTILE = 0.97
# Weights have 7 bits, because sums of 8-bit products overflow on processors without VNNI.
MAX_WEIGHT_CODE = 63
# This share of the mean of a Gram matrix's diagonal is added to it, so that it can be inverted.
DAMPING_SHARE = 0.01
# The operator set of ONNX Runtime's own operations.
RUNTIME_DOMAIN = "com.microsoft"

Statistic = dict[fx.Node, np.ndarray]


class Quantised(NamedTuple):
    """A uint8 tensor of the graph, whose values are `scale * (code - zero)`."""

    name: str
    scale: float
    zero: int


def export(network: Network, dataset: Dataset, path: Path) -> None:
    """Write a network as an 8-bit ONNX model, with ranges that suit the dataset."""
    traced = fuse(network.eval())
    graph = _Graph(*_calibrate(traced, dataset))
    tensors: dict[fx.Node, Any] = {}
    for node in traced.graph.nodes:
        inputs = [tensors[each] for each in node.all_input_nodes]
        module = traced.get_submodule(node.target) if node.op == "call_module" else None
        if node.op == "placeholder":
            tensors[node] = Quantised("codes", 1 / CODES_PER_UNIT, ZERO_CODE)
        elif module is not None and node.target in ("mask", "box"):
            tensors[node] = graph.head(node, module, *inputs)
        elif isinstance(module, nn.Conv2d):
            tensors[node] = graph.convolution(node, module, *inputs)
        elif isinstance(module, nn.ReLU) or node.target is relu:
            # The convolution's range starts at 0, so its output is already rectified.
            tensors[node] = inputs[0]
        elif node.target is interpolate:
            tensors[node] = graph.upsample(*inputs)
        elif node.target is operator.add:
            tensors[node] = graph.add(node, *inputs)
        elif node.op != "output":
            raise NotImplementedError(f"{node.format_node()} has no 8-bit form.")
    onnx.save(graph.model(), path)


def _calibrate(traced: fx.GraphModule, dataset: Dataset) -> tuple[Statistic, Statistic]:
    """Return the range of each node's output, and the Gram matrix of each convolution's input."""
    extremes, grams = defaultdict(list), defaultdict(float)

    class Recorder(fx.Interpreter):
        def run_node(self, node: fx.Node) -> Any:
            result = super().run_node(node)
            if isinstance(result, torch.Tensor):
                extremes[node].append((-result.min().item(), result.max().item()))
            if node.op == "call_module" and isinstance(
                module := self.fetch_attr(node.target), nn.Conv2d
            ):
                source, size = self.env[node.all_input_nodes[0]], module.kernel_size
                patches = unfold(source, size, module.dilation, module.padding, stride=2)
                grams[node] += (patches @ patches.mT).sum(0).double().numpy()
            return result

    with torch.no_grad():
        for seed in range(CALIBRATION_BATCHES):
            Recorder(traced).run(features_of(dataset.batch(np.random.default_rng(seed))))
    ranges = {
        node: np.quantile(values, RANGE_QUANTILE, axis=0).clip(0) * (-1, 1)
        for node, values in extremes.items()
    }
    return ranges, grams


class _Graph:
    """Collects the operations and constants of the ONNX graph."""

    def __init__(self, ranges: Statistic, grams: Statistic) -> None:
        self._ranges, self._grams = ranges, grams
        self._operations: list[onnx.NodeProto] = []
        self._constants: list[TensorProto] = []

    def convolution(self, node: fx.Node, module: nn.Conv2d, source: Quantised) -> Quantised:
        (user, *_) = node.users
        is_rectified = user.target is relu or self._ranges[user][0] == 0
        scale, zero = self._quantisation(user if is_rectified else node)
        weights, weight_scales = _round_weights(module, self._grams[node])
        bias = np.round(module.bias.detach().numpy() / (weight_scales * source.scale))
        name = self._emit(
            "QLinearConv",
            *_operands(source),
            *(weights, weight_scales, np.zeros(len(weights), np.int8)),
            *(np.float32(scale), np.uint8(zero), bias.astype(np.int32)),
            domain=RUNTIME_DOMAIN,
            channels_last=1,
            strides=module.stride,
            dilations=module.dilation,
            pads=2 * module.padding,
        )
        return Quantised(name, scale, zero)

    def head(self, node: fx.Node, module: nn.Conv2d, source: Quantised) -> None:
        """Add a 1×1 convolution whose float32 result is an output of the graph."""
        weights, weight_scales = _round_weights(module, self._grams[node])
        self._emit(
            "MatMulIntegerToFloat",
            *(source.name, weights[..., 0, 0].T, np.float32(source.scale), weight_scales),
            *(np.uint8(source.zero), np.int8(0), module.bias.detach().numpy()),
            domain=RUNTIME_DOMAIN,
            output=node.target,
        )

    def add(self, node: fx.Node, first: Quantised, second: Quantised) -> Quantised:
        scale, zero = self._quantisation(node)
        # An upsampled tensor has the right bytes, but not yet the right shape.
        shaped = self._emit("Reshape", second.name, self._emit("Shape", first.name))
        operands = *_operands(first), *_operands(second._replace(name=shaped))
        output = np.float32(scale), np.uint8(zero)
        name = self._emit("QLinearAdd", *operands, *output, domain=RUNTIME_DOMAIN)
        return Quantised(name, scale, zero)

    def upsample(self, source: Quantised) -> Quantised:
        """Repeat each pixel and each row by copying, which is far faster than `Resize`."""
        wide = self._emit("Concat", source.name, source.name, axis=3)
        rows = self._emit("Reshape", wide, np.array([0, 0, -1]))
        return source._replace(name=self._emit("Concat", rows, rows, axis=2))

    def model(self) -> onnx.ModelProto:
        describe = helper.make_tensor_value_info
        codes = describe("codes", TensorProto.UINT8, [1, "rows", "columns", CHANNELS])
        outputs = [describe(name, TensorProto.FLOAT, None) for name in ("mask", "box")]
        graph = helper.make_graph(self._operations, "fgbg", [codes], outputs, self._constants)
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(RUNTIME_DOMAIN, 1)]
        return helper.make_model(graph, opset_imports=versions, ir_version=8)

    def _quantisation(self, node: fx.Node) -> tuple[float, int]:
        """Return the scale and the zero code of a node's output."""
        low, high = self._ranges[node].tolist()
        scale = (high - low) / 255
        return scale, round(-low / scale)

    def _emit(self, kind: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        """Add an operation on named tensors and constant arrays, and return its output's name."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = output or f"{kind}{len(self._operations)}"
        self._operations.append(helper.make_node(kind, names, [output], output, **attributes))
        return output

    def _constant(self, value: Any) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value), name))
        return name


def _operands(tensor: Quantised) -> tuple[str, np.float32, np.uint8]:
    return tensor.name, np.float32(tensor.scale), np.uint8(tensor.zero)


def _round_weights(module: nn.Conv2d, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a convolution's weights as int8, and the scale of each output channel.

    The weights that remain to be rounded make up for each rounding error, as in GPTQ (Frantar et
    al., 2023).
    """
    weights = module.weight.detach().flatten(1).numpy()
    scales = np.abs(weights).max(axis=1).clip(1e-6) / MAX_WEIGHT_CODE
    codes = weights / scales[:, None]
    damped = gram + DAMPING_SHARE * gram.diagonal().mean() * np.eye(len(gram))
    for index, row in enumerate(np.linalg.cholesky(np.linalg.inv(damped), upper=True)):
        rounded = codes[:, index].round().clip(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE)
        codes -= np.outer(codes[:, index] - rounded, row / row[index])
    return codes.round().astype(np.int8).reshape(module.weight.shape), scales
