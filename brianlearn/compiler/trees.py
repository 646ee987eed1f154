"""A morphology as a tree of conductances."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from brianlearn.arrays import Floats, Ints


class Tree(NamedTuple):
    """The arrays of a `TreeSolve`."""

    order: Ints
    parents: Ints
    couplings: Floats


def tree(starts: Ints, ends: Ints, parents: Ints, proximal: Floats, distal: Floats) -> Tree:
    """Section k has the compartments from `starts[k]` to `ends[k]`. It leads from the junction
    `parents[k]` to the junction k + 1. `proximal` and `distal` are the conductances from each
    compartment's middle to its two ends, times the resistivity."""
    size, inner = len(proximal), np.setdiff1d(np.arange(len(proximal)), starts)
    junctions = size + 1 + np.arange(len(starts))
    one = np.concatenate([inner, starts, junctions])
    other = np.concatenate([inner - 1, size + parents, ends - 1])
    with np.errstate(divide="ignore"):
        between = 1 / (1 / distal[inner - 1] + 1 / proximal[inner])
    couplings = np.concatenate([between, proximal[starts], distal[ends - 1]])
    links = sparse.csr_matrix((1 + np.arange(len(one)), (one, other)), (len(one) + 1,) * 2)
    links += links.T
    # From the middle of the longest path, level by level: a node then seldom has to wait for the
    # division of the one just before it.
    far = breadth_first_order(links, 0)[0][-1]
    order, above = breadth_first_order(links, far)
    path = [order[-1]]
    while path[-1] != far:
        path.append(above[path[-1]])
    order, above = breadth_first_order(links, path[len(path) // 2])
    order = order[::-1].astype(np.int64)
    below = order[:-1]
    own = couplings[np.asarray(links[below, above[below]]).ravel() - 1]
    return Tree(order, above[below].astype(np.int64), own)
