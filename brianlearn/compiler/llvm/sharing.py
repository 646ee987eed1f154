"""Which operations of one network are worth sharing among threads, and how they are cut.

No result depends on the cut. A sweep is cut by its elements, each of which writes only its own
entries. A delivery is cut by its targets, so each target gets its spikes in the order that one
thread would give them. Both are cut at the same neurons, which thus stay in one core's cache.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brianlearn.arrays import Ints
from brianlearn.compiler import operations as op
from brianlearn.compiler.blocks import POSITION, Block, Phase

#: Elements × cost, of which this much takes about two microseconds. A thread must get that much of
#: the largest sweep to be started, and a quarter of it to be handed a part of any other.
_WORTH_A_THREAD = 150_000
#: The synapses of a bundle that each thread must get on average.
_WORTH_A_PART = 16
#: Cuts are at multiples of this: of any vector's lanes, and of the booleans in a line of the cache.
_UNIT = 64


def useful_threads(loops: Sequence[Sequence[op.Scheduled]], memory: Mapping[str, Any]) -> int:
    """The most that can be kept busy."""
    most = 0
    for loop in loops:
        operations: list[Any] = [each.operation for each in loop]
        match operations[0]:
            case op.Map(_, op.All() as elements) | op.Threshold(_, elements):
                blocks = [each.block for each in operations]
                most = max(most, _shareable_work(blocks, op.most(elements, memory)))
    return max(1, most // _WORTH_A_THREAD)


def sweep_edges(blocks: Sequence[Block], size: int, threads: int) -> list[int]:
    """Where each thread's elements begin, and where the last one's end."""
    worth = threads > 1 and 4 * _shareable_work(blocks, size) >= threads * _WORTH_A_THREAD
    return _edges(size, threads if worth else 1)


def bundle_edges(
    block: Block, queue: op.Queue, memory: Mapping[str, Any], threads: int
) -> list[Ints]:
    """Likewise for each bundle, as places among the queue's synapses."""
    synapses, starts = memory[queue.synapses], memory[queue.bundle_starts]
    whole = [starts[:-1], starts[1:]]
    if threads == 1 or len(synapses) <= threads * _WORTH_A_PART * len(starts):
        return whole
    counted = block.draws or any(block.graph.nodes[k].arguments == (POSITION,) for k in block.nodes)
    if counted or not _only_elements_write(block):
        return whole
    written = {store.array for store in block.stores}
    places = {frozenset(block.places(array)) for array in written}
    if any(len(own) > 1 for own in places):
        return whole
    indices = {k for (k,) in places if block.offset(k) is None}
    if len(indices) > 1 or not written:
        return whole
    targets, size = synapses, len(memory[block.name_of(min(written))])
    for index in indices:
        # An index that can change is checked in the block, and so is no plain load.
        place = block.graph.nodes[index].arguments[-1]
        if index not in block.loads or block.offset(place) != block.graph.zero:
            return whole
        targets = memory[block.loads[index]][synapses]
        size = len(memory[next(block.name_of(s.array) for s in block.stores if s.place == index)])
    parts = np.searchsorted(_edges(size, threads)[1:-1], targets, side="right")
    falling = np.flatnonzero(np.diff(parts) < 0) + 1
    if not np.isin(falling, starts).all():
        return whole
    return [
        starts[:-1] + np.add.reduceat(parts < part, starts[:-1], dtype=np.int32)
        for part in range(threads + 1)
    ]


def _edges(size: int, threads: int) -> list[int]:
    return [*(size * k // threads // _UNIT * _UNIT for k in range(threads)), size]


def _shareable_work(blocks: Sequence[Block], size: int) -> int:
    for block in blocks:
        own = all(block.offset(store.place) is not None for store in block.stores)
        single = all(len(block.places(store.array)) == 1 for store in block.stores)
        if not (own and single and _only_elements_write(block)) or block.calls_python:
            return 0
    return size * sum(block.cost for block in blocks)


def _only_elements_write(block: Block) -> bool:
    return len(block.stores_in(Phase.EACH)) == len(block.stores) and not block.having("sum")
