"""Sampling in proportion to priorities. Node ``i`` of the tree is the sum of nodes ``2i`` and ``2i + 1``."""

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import kernel

Tree = NDArray[np.float64]


def new_tree(leaves: int) -> Tree:
    return np.zeros(2 << (leaves - 1).bit_length())


def priorities_of(tree: Tree, leaves: NDArray[np.int64]) -> NDArray[np.float64]:
    return tree[len(tree) // 2 + leaves]


@kernel
def set_priorities(tree: Tree, leaves: NDArray[np.int64], priorities: NDArray[np.float64]) -> None:
    for index in range(len(leaves)):
        node = len(tree) // 2 + leaves[index]
        tree[node] = priorities[index]
        while node > 1:
            node >>= 1
            tree[node] = tree[2 * node] + tree[2 * node + 1]


@kernel
def draw_leaves(tree: Tree, quantiles: NDArray[np.float64]) -> NDArray[np.int64]:
    """The leaf at each quantile of the total priority; never one whose priority is 0."""
    leaves = np.empty(len(quantiles), np.int64)
    for index in range(len(quantiles)):
        node, mass = 1, quantiles[index] * tree[1]
        while node < len(tree) // 2:
            node *= 2
            if mass >= tree[node] and tree[node + 1] > 0:
                mass -= tree[node]
                node += 1
        leaves[index] = node - len(tree) // 2
    return leaves
