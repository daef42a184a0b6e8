"""`PartitionedNetwork` on a CPU, forward and backward.

Four fifths of an observation are zero, and the layers are so small that torch's overhead outweighs them. These kernels
visit only the inputs that are not zero, and hold a whole layer in registers.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.agents.accelerator.simd import WIDTH, Vector, add_scaled, dot, load, relu_gate, store, zeros
from flatland_rl_lab.compiled import Floats, Ints, inline, native_kernel

GO, VALUE, STOP = range(3)
"""The heads."""


class Weights(NamedTuple):
    """All but ``head_biases`` consist of rows of `WIDTH` numbers. A matrix has one for each input."""

    read_shared: Floats
    read_branch: Floats
    hidden: Floats
    biases: Floats
    heads: Floats
    head_biases: Floats


def new_activations(weights: Weights, rows: int) -> Floats:
    """By row, branch and layer."""
    return np.empty((rows, 2, len(weights.biases), WIDTH), np.float32)


@native_kernel
def forward(weights: Weights, observations: Floats, activations: Floats) -> Floats:
    """The Q-values. ``activations`` needs a row for each observation if `backward` is to follow, and otherwise one."""
    shared, each = len(weights.read_shared), len(weights.read_branch)
    assert observations.shape[1] == shared + 2 * each
    values, places = np.empty((len(observations), 3), np.float32), np.empty(max(shared, each, WIDTH), np.int32)
    for row in range(len(observations)):
        common = _layer(observations[row, :shared], weights.read_shared, load(weights.biases[0]), places)
        both = zeros()
        for branch in range(2):
            units, first = activations[row % len(activations), branch], shared + branch * each
            sums = _layer(observations[row, first : first + each], weights.read_branch, common, places)
            store(units[0], relu_gate(sums, sums))
            for layer in range(1, len(units)):
                sums = _layer(units[layer - 1], weights.hidden[layer - 1], load(weights.biases[layer]), places)
                store(units[layer], relu_gate(sums, sums))
            values[row, branch] = dot(load(weights.heads[GO]), load(units[-1])) + weights.head_biases[GO]
            both = add_scaled(both, 1, load(units[-1]))
        values[row, STOP] = dot(load(weights.heads[STOP]), both) + weights.head_biases[STOP]
        value = dot(load(weights.heads[VALUE]), both) + weights.head_biases[VALUE]
        for action in range(3):
            values[row, action] += value
    return values


@native_kernel
def backward(
    weights: Weights, observations: Floats, activations: Floats, q_gradients: Floats, gradients: Weights
) -> None:
    """Add to ``gradients``. ``q_gradients`` are those of the loss by each Q-value."""
    shared, each = len(weights.read_shared), len(weights.read_branch)
    by_head, below = np.empty(3, np.float32), np.empty(WIDTH, np.float32)
    places = np.empty(max(shared, each, WIDTH), np.int32)
    for row in range(len(observations)):
        by_head[VALUE], by_head[STOP] = (
            q_gradients[row, 0] + q_gradients[row, 1] + q_gradients[row, STOP],
            q_gradients[row, STOP],
        )
        gradients.head_biases[VALUE] += by_head[VALUE]
        gradients.head_biases[STOP] += by_head[STOP]
        common = zeros()
        for branch in range(2):
            units, first = activations[row, branch], shared + branch * each
            by_head[GO] = q_gradients[row, branch]
            gradients.head_biases[GO] += by_head[GO]
            _add_outer(by_head, load(units[-1]), gradients.heads, places)
            above = relu_gate(load(units[-1]), _layer(by_head, weights.heads, zeros(), places))
            for layer in range(len(units) - 1, 0, -1):
                _add_to(gradients.biases[layer], 1, above)
                store(below, zeros())
                for index in range(_add_outer(units[layer - 1], above, gradients.hidden[layer - 1], places)):
                    below[places[index]] = dot(load(weights.hidden[layer - 1, places[index]]), above)
                above = load(below)
            _add_outer(observations[row, first : first + each], above, gradients.read_branch, places)
            common = add_scaled(common, 1, above)
        _add_outer(observations[row, :shared], common, gradients.read_shared, places)
        _add_to(gradients.biases[0], 1, common)


@inline
def _layer(inputs: Floats, matrix: Floats, bias: Vector, places: Ints) -> Vector:
    """``inputs @ matrix + bias``"""
    for index in range(_find_nonzero(inputs, places)):
        place = np.uint32(places[index])  # unsigned, which spares the check for an index from the end
        bias = add_scaled(bias, inputs[place], load(matrix[place]))
    return bias


@inline
def _add_outer(inputs: Floats, gradient: Vector, matrix: Floats, places: Ints) -> int:
    """``matrix += outer(inputs, gradient)``. Returns how many inputs are not zero, and leaves them in ``places``."""
    count = _find_nonzero(inputs, places)
    for index in range(count):
        place = np.uint32(places[index])
        _add_to(matrix[place], inputs[place], gradient)
    return count


@inline
def _add_to(row: Floats, scale: float, vector: Vector) -> None:
    store(row, add_scaled(load(row), scale, vector))


@inline
def _find_nonzero(inputs: Floats, places: Ints) -> int:
    count = 0
    for index in range(len(inputs)):  # this loop is vectorised, and a branch that does not exist ends with it
        count |= inputs[index] != 0
    if count == 0:
        return 0
    count = 0
    for index in range(len(inputs)):
        places[np.uint64(count)] = index
        count += inputs[index] != 0
    return count
