"""`PartitionedNetwork` on a CPU, forward and backward.

Four fifths of an observation are zero, and the layers are so small that torch's overhead outweighs them. These kernels
visit only the inputs that are not zero, and hold a whole layer in registers.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import Floats, Ints, inline, native_kernel
from flatland_rl_lab.agents.compiled.simd import WIDTH as WIDTH
from flatland_rl_lab.agents.compiled.simd import Vector, add_scaled, dot, load, relu_gate, store, zeros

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
        forward_one(weights, observations[row], activations[row % len(activations)], places, values[row])
    return values


@inline
def forward_one(weights: Weights, observation: Floats, activations: Floats, places: Ints, values: Floats) -> None:
    """Fill ``values``. ``places`` is scratch, with room for the inputs of any layer."""
    shared, each = len(weights.read_shared), len(weights.read_branch)
    common, both = _layer(observation[:shared], weights.read_shared, load(weights.biases[0]), places), zeros()
    for branch in range(2):
        units, first = activations[branch], shared + branch * each
        sums = _layer(observation[first : first + each], weights.read_branch, common, places)
        store(units[0], relu_gate(sums, sums))
        for layer in range(1, len(units)):
            sums = _layer(units[layer - 1], weights.hidden[layer - 1], load(weights.biases[layer]), places)
            store(units[layer], relu_gate(sums, sums))
        values[branch] = dot(load(weights.heads[GO]), load(units[-1])) + weights.head_biases[GO]
        both = add_scaled(both, 1, load(units[-1]))
    values[STOP] = dot(load(weights.heads[STOP]), both) + weights.head_biases[STOP]
    value = dot(load(weights.heads[VALUE]), both) + weights.head_biases[VALUE]
    for action in range(3):
        values[action] += value


@native_kernel
def backward(
    weights: Weights, observations: Floats, activations: Floats, q_gradients: Floats, gradients: Weights
) -> None:
    """Add to ``gradients``. ``q_gradients`` are those of the loss by each Q-value."""
    places, below = np.empty(observations.shape[1] + WIDTH, np.int32), np.empty(WIDTH, np.float32)
    for row in range(len(observations)):
        backward_one(weights, observations[row], activations[row], q_gradients[row], gradients, places, below)


@inline
def backward_one(
    weights: Weights,
    observation: Floats,
    activations: Floats,
    q_gradients: Floats,
    gradients: Weights,
    places: Ints,
    below: Floats,
) -> None:
    """The last two are scratch."""
    shared, each = len(weights.read_shared), len(weights.read_branch)
    by_value, by_stop = q_gradients[0] + q_gradients[1] + q_gradients[STOP], q_gradients[STOP]
    gradients.head_biases[VALUE] += by_value
    gradients.head_biases[STOP] += by_stop
    common = zeros()
    for branch in range(2):
        units, first, above = activations[branch], shared + branch * each, zeros()
        gradients.head_biases[GO] += q_gradients[branch]
        for head, by_head in enumerate((q_gradients[branch], by_value, by_stop)):
            _add_to(gradients.heads[head], by_head, load(units[-1]))
            above = add_scaled(above, by_head, load(weights.heads[head]))
        above = relu_gate(load(units[-1]), above)
        for layer in range(len(units) - 1, 0, -1):
            _add_to(gradients.biases[layer], 1, above)
            store(below, zeros())
            for index in range(_add_outer(units[layer - 1], above, gradients.hidden[layer - 1], places)):
                below[places[index]] = dot(load(weights.hidden[layer - 1, places[index]]), above)
            above = load(below)
        _add_outer(observation[first : first + each], above, gradients.read_branch, places)
        common = add_scaled(common, 1, above)
    _add_outer(observation[:shared], common, gradients.read_shared, places)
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
