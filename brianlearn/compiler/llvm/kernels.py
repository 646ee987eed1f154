"""Each kind of operation as a routine. `interpreter.py` has their plain twins."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from brianlearn.arrays import Ints
from brianlearn.compiled.machine import Call, Checked, routine
from brianlearn.compiled.tracing import (
    Array,
    Value,
    Variable,
    constant,
    loop,
    maximum,
    opaque,
    repeat,
    set_bits,
    when,
    where,
)
from brianlearn.compiler import operations as op
from brianlearn.compiler.blocks import Block
from brianlearn.compiler.llvm.blocks import NARROW, Bound, Traced, as_stored, lanes_for, truth
from brianlearn.compiler.operations import Control, Status


class Rows(NamedTuple):
    """An array with a row for each step, or for `every` so many."""

    array: Any
    pitch: Any  # from one row to the next
    every: Any = None
    phase: Any = None  # how many of the first row's steps lie before step 0

    def at(self, step: Any) -> Array:
        """In traced code: a step's row."""
        row = step if self.every is None else (step + self.phase) // self.every
        return self.array + row * self.pitch


class _Sweep(NamedTuple):
    """Which loops over all elements are needed, and their direction."""

    vectors: bool
    singly: bool  # for those that fill no vector, or that cannot go at once
    descending: bool


class _Logged(NamedTuple):
    """An array of a `Log`."""

    array: Any
    starts: Any

    def at(self, step: Value) -> Array:
        return self.array + self.starts[step]


def bind(
    operation: op.Operation,
    memory: Mapping[str, Any],
    control: Ints,
    stream: int,
    checked: bool,
    narrow: Collection[str],
) -> Call | None:
    """The operation on these arrays or `Rows`, or None if it needs Python. If `checked`, an access
    outside an array is not made, and is reported in `control`. Arithmetic on the `narrow` arrays is
    in single precision."""

    def numbers(name: str) -> Any:
        return memory[name].array if isinstance(memory[name], Rows) else memory[name]

    def kind(name: str) -> str:
        return NARROW if name in narrow else numbers(name).dtype.kind

    def array(name: str) -> Any:
        return Checked(memory[name], control, Status.OUT_OF_BOUNDS) if checked else memory[name]

    def source(elements: op.Elements) -> tuple[Any, ...]:
        match elements:
            case op.All():
                return (op.most(elements, memory),)
            case op.Listed(name):
                return array(name), len(memory[name])
            case op.Events(space, start, stop):
                return array(space), len(memory[space]) - 1, start, stop
            case op.Log(starts, logged):
                return array(starts), array(logged)
            case op.Logging(inner, log):
                room = len(memory[log.elements]) - op.most(inner, memory)
                return source(inner), *source(log), room
        slots = len(memory[elements.counts])
        return op.Queue(*map(array, elements)), slots, len(memory[elements.ring]) // slots

    def in_step(name: str) -> Any:
        if isinstance(log, op.Log) and name in log.arrays:
            return _Logged(array(name), array(log.starts))
        in_rows = isinstance(memory[name], np.ndarray) and memory[name].ndim == 2
        return Rows(array(name), memory[name].shape[1]) if in_rows else array(name)

    match operation:
        case op.Push(events, queue):
            return _push(source(events), *source(queue), control)
        case op.Replay():
            sizes = len(memory[operation.steps]), len(memory[operation.space]) - 1
            return _replay(op.Replay(*map(array, operation)), *sizes)
        case op.TreeSolve():
            return _solve(op.TreeSolve(*map(array, operation)), len(memory[operation.order]))
    if isinstance(operation, op.Callback):
        return None
    assert isinstance(operation, op.Map | op.Threshold | op.Record)
    if (block := operation.block).calls_python:
        return None
    elements, names = operation.elements, block.used.values()
    log = elements.log if isinstance(elements, op.Logging) else elements
    lengths = np.array([numbers(name).shape[-1] for name in names], np.int64)
    bound = Bound(tuple(map(in_step, names)), lengths, control, stream)
    form: dict[str, Any] = {"block": block, "kinds": "".join(map(kind, names))}
    if isinstance(elements, op.All) and not isinstance(operation, op.Record):
        size, lanes = op.most(elements, memory), lanes_for(form["kinds"])
        form["sweep"] = _Sweep(
            block.independent and size >= lanes,
            not block.independent or size % lanes > 0,
            elements.descending,
        )
        if isinstance(operation, op.Map):
            return _map_all(bound, size, **form)
        last = len(memory[operation.space]) - 1
        return _threshold(bound, size, array(operation.space), last, **form)
    inner = [elements.source] if isinstance(elements, op.Logging) else []
    form["over"] = tuple(map(type, [elements, *inner]))
    if not isinstance(operation, op.Record):
        return _map(bound, source(elements), **form)
    room = min((len(memory[name]) for name in operation.buffers), default=2**62)
    room -= op.most(elements, memory)
    form["recorded"] = "".join(map(kind, operation.buffers))
    buffers = tuple(map(array, operation.buffers))
    return _record(bound, source(elements), buffers, array(operation.filled), room, **form)


def _traced(
    step: Value, block: Block, bound: Bound, kinds: str, alone: bool, any_order: bool = False
) -> Traced:
    arrays = [each if isinstance(each, Array) else each.at(step) for each in bound.arrays]
    return Traced(block, bound._replace(arrays=arrays), kinds, alone, any_order)


def _in_vectors(
    traced: Traced, size: Value, sweep: _Sweep
) -> Iterator[tuple[Value, int, list[Value]]]:
    """Run a block on all elements. Yields the first of each vector, its lanes and its results."""
    in_vectors = size // traced.lanes * traced.lanes if sweep.vectors else 0
    parts = [(0, in_vectors, traced.lanes)] if sweep.vectors else []
    parts += [(in_vectors, size, 0)] if sweep.singly else []
    for first, end, lanes in reversed(parts) if sweep.descending else parts:
        for done in loop(first, end, lanes or 1):
            element = opaque(end - (lanes or 1) - (done - first) if sweep.descending else done)
            yield element, lanes, traced.run(element, element, lanes)
    traced.finish()


def _each(
    over: Sequence[type], source: Sequence[Any], control: Array, step: Any = 0
) -> Iterator[tuple[Value, Value]]:
    """Go through some elements one at a time, with their positions. `over` has their kind, and if
    that is `Logging` the kind that is logged."""
    if over[0] is op.Log:
        starts, logged = source
        first, count = starts[step], starts[step + 1] - starts[step]
        for done in loop(0, count):
            yield logged[first + count - 1 - done], count - 1 - done
        return
    position = Variable(0)
    if over[0] is op.Logging:
        source, starts, logged, room = source
        first = starts[step]
    for element in _plain(over[-1], source, control):
        if over[0] is op.Logging:
            logged[first + position] = element
        yield element, position.rounded()
        position.add(1)
    if over[0] is op.Logging:
        starts[step + 1] = first + position
        with when(first + position > room):
            control[Control.LAST_TICK] = -1


def _plain(over: type, source: Sequence[Any], control: Array) -> Iterator[Value]:
    if over is op.All:
        yield from loop(0, source[0])
    elif over is op.Listed:
        for k in loop(0, source[1]):
            yield source[0][k]
    elif over is op.Events:
        space, size, start, stop = source
        count = space[size]  # Python may have written the list, so nothing in it is trusted
        with when((count < 0) | (count > size)):
            control[Control.STATUS] = Status.BAD_EVENT
        for k in loop(0, where(count > size, 0, count)):
            element = space[k]
            with when((element < 0) | (element >= size)):
                control[Control.STATUS] = Status.BAD_EVENT
            with when((element >= start) & (element < stop) & (element < size)):
                yield element
    else:
        queue, slots, capacity = source
        slot = queue.cursor[0]
        for k in loop(0, queue.counts[slot]):
            bundle = queue.ring[slot * capacity + k]
            for place in loop(queue.bundle_starts[bundle], queue.bundle_starts[bundle + 1]):
                yield queue.synapses[place]
        queue.counts[slot], queue.cursor[0] = 0, where(slot + 1 < slots, slot + 1, 0)


@routine
def _map_all(
    step: Value, bound: Bound, size: Value, *, block: Block, kinds: str, sweep: _Sweep
) -> None:
    list(_in_vectors(_traced(step, block, bound, kinds, False, sweep.descending), size, sweep))


@routine
def _map(
    step: Value,
    bound: Bound,
    source: Sequence[Any],
    *,
    block: Block,
    kinds: str,
    over: Sequence[type],
) -> None:
    traced = _traced(step, block, bound, kinds, True)
    for element, position in _each(over, source, bound.control, step):
        traced.run(element, position)
    traced.finish()


@routine
def _threshold(
    step: Value,
    bound: Bound,
    size: Value,
    space: Array,
    last: Value,
    *,
    block: Block,
    kinds: str,
    sweep: _Sweep,
) -> None:
    count, traced = Variable(0), _traced(step, block, bound, kinds, False)
    for first, lanes, (fired,) in _in_vectors(traced, size, sweep):
        for lane in set_bits(truth(fired).spread(lanes or 1).mask()):
            space[count] = first + lane
            count.add(1)
    space[last] = count


@routine
def _record(
    step: Value,
    bound: Bound,
    source: Sequence[Any],
    buffers: Sequence[Array],
    filled: Array,
    room: Value,
    *,
    block: Block,
    kinds: str,
    over: Sequence[type],
    recorded: str,
) -> None:
    start = filled[0]
    with when(start > room):
        bound.control[Control.STATUS] = Status.FULL
    with when(start <= room):
        traced, end = _traced(step, block, bound, kinds, True), Variable(start)
        for element, position in _each(over, source, bound.control):
            results = traced.run(element, position)
            for buffer, kind, value in zip(buffers, recorded, results, strict=True):
                buffer[end] = as_stored(value, kind)
            end.add(1)
        traced.finish()
        filled[0] = end


@routine
def _push(
    _: Value, events: Sequence[Any], queue: Any, slots: Value, capacity: Value, control: Array
) -> None:
    # A source has one bundle for each delay, so no slot gains more than one for each event.
    space, size, start, _stop = events
    now, fullest = queue.cursor[0], Variable(queue.cursor[1])
    fits = (fullest + space[size] <= capacity) | (space[size] > size)
    with when(fits ^ constant(1, fits.kind)):
        control[Control.STATUS] = Status.FULL
    with when(fits):
        for source in _plain(op.Events, events, control):
            starts = queue.source_starts + (source - start)
            for bundle in loop(starts[0], starts[1]):
                slot = now + queue.bundle_delays[bundle]
                slot = where(slot < slots, slot, slot - slots)
                count = queue.counts[slot]
                queue.ring[slot * capacity + count], queue.counts[slot] = bundle, count + 1
                fullest.set(maximum(count + 1, fullest))
        queue.cursor[1] = fullest


@routine
def _replay(_: Value, replay: Any, spikes: Value, last: Value) -> None:
    now, period = replay.timestep[0], replay.period[0]
    now = where(period > 0, now - now // maximum(period, 1) * period, now)
    first, end = Variable(0), Variable(spikes)
    for _halving in repeat(lambda: first < end):
        middle = (first + end) >> 1
        earlier = replay.steps[middle] < now
        first.set(where(earlier, middle + 1, first))
        end.set(where(earlier, end, middle))
    due = Variable(spikes)
    for _spike in repeat(lambda: end < due):
        with when(replay.steps[end].differs(now)):
            due.set(end)
        with when(end < due):
            replay.space[end - first] = replay.neurons[end]
            end.add(1)
    replay.space[last], replay.played[0] = end - first, end


@routine
def _solve(_: Value, tree: Any, nodes: Value) -> None:
    shunts, currents, conductivity = (
        tree.shunts,
        tree.currents,
        1 / tree.resistivity[0].to(tree.shunts.kind),
    )
    for node in loop(tree.compartments[0], nodes):
        shunts[node] = currents[node] = 0
    for k in loop(0, nodes - 1):
        node, parent = tree.order[k], tree.parents[k]
        conductance, shunt, current = (
            (tree.couplings[k] * conductivity).rounded(),
            shunts[node],
            currents[node],
        )
        inverse = 1 / (conductance + shunt)
        share = conductance * inverse
        shunts[parent] += share * shunt
        currents[parent] += share * current
        # What is left gives its potential from its parent's, without a second division.
        shunts[node], currents[node] = share, current * inverse
    root = tree.order[nodes - 1]
    currents[root] = currents[root] / shunts[root]
    for done in loop(2, nodes + 1):
        node = tree.order[nodes - done]
        currents[node] += shunts[node] * currents[tree.parents[nodes - done]]
