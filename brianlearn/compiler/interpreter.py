"""The operations in plain NumPy. It is the reference for the machine code, and it runs the blocks
that call a function written in Python."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from brianlearn.arrays import Floats, Ints
from brianlearn.compiler import operations as op
from brianlearn.compiler import queues
from brianlearn.compiler.expressions import OPERATIONS
from brianlearn.compiler.operations import ELEMENT, Block, Control, Memory, Status


def perform(operation: op.Operation, memory: Memory, control: Ints, stream: int) -> None:
    """Run an operation once. `stream` tells its random numbers from those of the others."""
    key = _hashed(_hashed(control[Control.KEY], control[Control.TICK]), stream)
    match operation:
        case op.Map(block, elements):
            list(_run(block, _listed(elements, memory), memory, control, key))
            if isinstance(elements, op.Queue):
                counts, cursor = memory[elements.counts], memory[elements.cursor]
                counts[cursor[0]], cursor[0] = 0, (cursor[0] + 1) % len(counts)
        case op.Threshold(block, elements, space):
            (fired,) = results(block, _listed(elements, memory), memory, control, key)
            found = np.flatnonzero(fired)
            memory[space][: len(found)], memory[space][-1] = found, len(found)
        case op.Record(block, elements, buffers, filled):
            listed, start = _listed(elements, memory), memory[filled][0]
            if any(start + len(listed) > len(memory[each]) for each in buffers):
                control[Control.STATUS] = Status.FULL
                return
            for name, values in zip(
                buffers, results(block, listed, memory, control, key), strict=True
            ):
                memory[name][start : start + len(listed)] = values
            memory[filled] += len(listed)
        case op.Push(events, queue):
            _push(_listed(events, memory) - events.start, queue, memory, control)
        case op.Replay(steps, neurons, period, timestep, space, played):
            now = (
                memory[timestep][0] % memory[period][0]
                if memory[period][0]
                else memory[timestep][0]
            )
            first, end = np.searchsorted(memory[steps], [now, now + 1])
            memory[space][: end - first] = memory[neurons][first:end]
            memory[space][-1], memory[played][0] = end - first, end
        case op.TreeSolve():
            _solve(operation, memory)
        case op.Callback(function):
            function()


def results(block: Block, elements: Ints, memory: Memory, control: Ints, key: Any) -> list[Floats]:
    """Run a block, and return each of its results for all the elements."""
    parts = [[np.zeros(0)] * len(block.results), *_run(block, elements, memory, control, key)]
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def _listed(elements: op.Elements, memory: Memory) -> Ints:
    match elements:
        case op.All(size):
            return np.arange(memory[size][0])
        case op.Listed(name):
            return memory[name].astype(np.int64)
        case op.Events(space, start, stop):
            listed = memory[space][: memory[space][-1]].astype(np.int64)
            return listed[(listed >= start) & (listed < stop)]
    return queues.arriving(elements, memory)


def _run(
    block: Block, elements: Ints, memory: Memory, control: Ints, key: Any
) -> Iterator[list[Floats]]:
    """Yields the results, for all elements at once where that changes nothing."""
    graph, values = block.graph, dict[int, Any]()

    def work_out(varying: bool, chosen: Any, positions: Any) -> None:
        with np.errstate(all="ignore"):
            for node in block.nodes:
                if bool(graph.varies[node]) == varying:
                    values[node] = _value(block, node, values, memory, key, chosen, positions)
            for number, (node, _) in enumerate(block.checks):
                if bool(graph.varies[node]) == varying and np.any(values[node]):
                    control[[Control.STATUS, Control.CHECK]] = Status.FAILED_CHECK, number
            for store in block.stores:
                if block.is_shared(store) != varying:
                    index = np.asarray(values[store.place]).astype(np.int64)
                    index, value = np.broadcast_arrays(index, values[store.value])
                    values[store.array][index] = value

    work_out(False, None, 0)
    positions = np.arange(len(elements))
    together = block.independent and len(np.unique(elements)) == len(elements)
    for part in [positions] if together and len(elements) else positions[:, None]:
        work_out(True, elements[part], part)
        yield [np.broadcast_to(values[node], len(part)) for node in block.results]


def _value(
    block: Block,
    node: int,
    values: dict[int, Any],
    memory: Memory,
    key: Any,
    elements: Any,
    positions: Any,
) -> Any:
    operation, arguments = block.graph.nodes[node]
    if operation == "number":
        return np.float64(arguments[0])
    if operation == "input":
        if arguments[0] == ELEMENT:
            return elements.astype(float)
        kind, number = arguments[0].split()
        if kind in ("array", "length"):
            array = memory[block.arrays[int(number)]]
            return array if kind == "array" else np.float64(len(array))
        if kind == "function":
            return block.functions[int(number)]
        return _random(kind, _hashed(key, int(number)), positions)
    first, *rest = (values[k] for k in arguments)
    if operation == "load":
        return first[np.asarray(rest[0]).astype(np.int64)].astype(float)
    if operation == "call":
        typed = map(_as_in_brian2, [block] * len(rest), arguments[1:], rest, [values] * len(rest))
        return np.asarray(first(*typed), float)
    if operation in ("poisson", "binomial"):
        from scipy import stats  # slow to load

        inverse = stats.poisson.ppf if operation == "poisson" else stats.binom.ppf
        return np.maximum(inverse(rest[-1], first, *rest[:-1]), 0)
    return OPERATIONS[operation](first, *rest)


def _as_in_brian2(block: Block, node: int, value: Any, values: dict[int, Any]) -> Any:
    """An argument of a Python function, which may use an integer as an index."""
    operation, arguments = block.graph.nodes[node]
    if operation == "load":
        return value.astype(values[arguments[0]].dtype)
    whole = operation == "trunc" or arguments == (ELEMENT,) or node == block.graph.one
    return value.astype(np.int64) if whole else value


def _hashed(key: Any, counter: Any) -> Any:
    """The twin of `compiled.random.draw`."""
    key, counter = (np.asarray(each).astype(np.uint64) for each in (key, counter))
    with np.errstate(over="ignore"):
        x = key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)


def _random(kind: str, key: Any, positions: Any) -> Any:
    first, second = ((_hashed(key, 2 * positions + k) >> np.uint64(11)) * 2.0**-53 for k in (0, 1))
    if kind.endswith("uniform"):
        return first
    return np.sqrt(-2 * np.log(1 - first)) * np.cos(2 * np.pi * second)


def _push(sources: Ints, queue: op.Queue, memory: Memory, control: Ints) -> None:
    counts, cursor, starts = memory[queue.counts], memory[queue.cursor], memory[queue.source_starts]
    ring = memory[queue.ring].reshape(len(counts), -1)
    if cursor[1] + len(sources) > ring.shape[1]:
        control[Control.STATUS] = Status.FULL
        return
    for source in sources:
        for bundle in range(starts[source], starts[source + 1]):
            slot = (cursor[0] + memory[queue.bundle_delays][bundle]) % len(counts)
            ring[slot, counts[slot]] = bundle
            counts[slot] += 1
    cursor[1] = max(cursor[1], counts.max())


def _solve(solve: op.TreeSolve, memory: Memory) -> None:
    shunts, currents, (size,), order, parents, couplings, (resistivity,) = (
        memory[n] for n in solve
    )
    shunts[size:] = currents[size:] = 0
    links = list(zip(order, parents, couplings / resistivity, strict=False))
    # A subtree acts on its parent as one shunt and one current, in series with their link.
    for node, parent, conductance in links:
        share = conductance / (conductance + shunts[node])
        shunts[parent] += share * shunts[node]
        currents[parent] += share * currents[node]
    currents[order[-1]] /= shunts[order[-1]]
    for node, parent, conductance in reversed(links):
        currents[node] = (currents[node] + conductance * currents[parent]) / (
            conductance + shunts[node]
        )
