"""The forward pass of `UserNetwork`, compiled. That torch module is its twin, and does the training."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....common.compiler import compiled, inner
from ....common.dtypes import Float32Array
from ....common.elementary import exp32
from .products import TILE_COLUMNS, add_product

OUTPUT_SCALE = 0.25

Weights = tuple[Float32Array, ...]


@dataclass(frozen=True, kw_only=True)
class Shape:
    """The arguments of a `UserNetwork`."""

    features: int
    outputs: int
    width: int
    layers: int
    couplings: int

    def of_weights(self) -> dict[str, tuple[int, ...]]:
        """The shape of each array in its `state_dict`."""
        width = self.width
        shapes = {"embed.weight": (width, self.features), "embed.bias": (width,)}
        for layer in range(self.layers):
            shapes[f"layers.{layer}.own.weight"] = (width, width)
            shapes[f"layers.{layer}.common.weight"] = (width, width)
            shapes[f"layers.{layer}.common.bias"] = (width,)
            shapes[f"layers.{layer}.message.weight"] = (self.couplings * width, width)
        return shapes | {"readout.weight": (self.outputs, width)}


@inner
def _add_silu(total: Float32Array, state: Float32Array) -> None:
    """state += total/(1 + exp(−total)), for flat arrays."""
    for i in range(len(total)):
        exponent = min(max(-total[i], np.float32(-80)), np.float32(80))
        state[i] += total[i] / (np.float32(1) + exp32(exponent))


@compiled
def _repeat(rows: Float32Array, times: int) -> Float32Array:
    result = np.empty((len(rows) * times, rows.shape[1]), np.float32)
    for i in range(len(rows)):
        for copy in range(i * times, (i + 1) * times):
            for j in range(rows.shape[1]):
                result[copy, j] = rows[i, j]
    return result


@compiled
def _means(state: Float32Array, users: int) -> Float32Array:
    result = np.zeros((len(state) // users, state.shape[1]), np.float32)
    share = np.float32(1 / users)
    for b in range(len(result)):
        for k in range(b * users, (b + 1) * users):
            for j in range(state.shape[1]):
                result[b, j] += share * state[k, j]
    return result


@compiled
def forward(rows: Float32Array, users: int, weights: Weights) -> Float32Array:
    """A row of outputs for each of the B·K rows, padded to a whole tile."""
    embed, biases, own, common, message, readout = weights
    count = len(rows) // users
    features, width = embed.shape
    state = _repeat(biases[:1], len(rows))
    add_product(rows, 0, embed, state)
    for layer in range(len(own)):
        from_all = _repeat(biases[layer + 1 : layer + 2], count)
        add_product(_means(state, users), 0, common[layer], from_all)
        total = _repeat(from_all, users)
        add_product(state, 0, own[layer], total)
        sent = np.zeros((len(rows), message.shape[2]), np.float32)
        add_product(state, 0, message[layer], sent)
        by_coupling = sent.reshape(count, rows.shape[1] - features, width)
        for b in range(count):
            members = slice(b * users, (b + 1) * users)
            add_product(rows[members], features, by_coupling[b], total[members])
        _add_silu(total.reshape(total.size), state.reshape(state.size))
    result = np.zeros((len(rows), readout.shape[1]), np.float32)
    add_product(state, 0, readout, result)
    return result


def _padded(array: NDArray[Any], *axes: int) -> Float32Array:
    """With zeros up to whole tiles along these axes. A unit whose weights are all zero stays silent."""
    room = [(0, -size % TILE_COLUMNS if axis in axes else 0) for axis, size in enumerate(array.shape)]
    return np.ascontiguousarray(np.pad(array, room), np.float32)


class Network:
    """A `UserNetwork` with the weights of its `state_dict`."""

    def __init__(self, shape: Shape, weights: Mapping[str, NDArray[Any]]) -> None:
        def stacked(name: str, *size: int) -> NDArray[Any]:
            return np.reshape([weights[f"layers.{i}.{name}"] for i in range(shape.layers)], (-1, *size))

        self._shape = shape
        width = shape.width
        message = _padded(
            stacked("message.weight", shape.couplings, width, width).transpose(0, 3, 1, 2), 1, 3
        )
        self.weights: Weights = (
            _padded(weights["embed.weight"].T, 1),
            _padded(np.vstack([weights["embed.bias"], stacked("common.bias", width)]), 1),
            _padded(stacked("own.weight", width, width).mT, 1, 2),
            _padded(stacked("common.weight", width, width).mT, 1, 2),
            message.reshape(*message.shape[:2], shape.couplings * message.shape[3]),
            _padded(OUTPUT_SCALE * weights["readout.weight"].T, 0, 1),
        )

    def __call__(self, rows: Float32Array) -> Float32Array:
        """(B, K, outputs) from (B, K, features + couplings·K)."""
        count, users, columns = rows.shape
        if columns != self._shape.features + self._shape.couplings * users:  # Compiled code doesn't check.
            raise ValueError(f"rows of shape {rows.shape} don't fit {self._shape}")
        table = np.ascontiguousarray(rows, np.float32).reshape(-1, columns)
        return forward(table, users, self.weights).reshape(count, users, -1)[..., : self._shape.outputs]
