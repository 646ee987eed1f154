"""The loops over an episode's steps, which call each group's code and move spikes and credit.

They know nothing of any neuron, and are compiled once. Neurons are numbered across all groups, the
inputs first. What arrives in a step is summed in a row of the ring `drive`, and what it would be
worth to have more arrive is in the same place of the ring `felt`.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from brianlearn.arrays import Floats, Ints
from brianlearn.compiled.jit import compiled, entry, inlined
from brianlearn.compiled.lanes import add_at, peek
from brianlearn.compiled.state import Events
from brianlearn.generated.step import AFTER, BEFORE, DRAWS, DRIVE, FELT, SEED

#: A group's row in a table begins with the addresses of its arrays, which are set in each step
#: from these: where each begins, and the bytes from one step to the next.
TAPE, TAPE_STEP, NOISE, NOISE_STEP, ERROR, ERROR_STEP, COLUMN = range(10, 17)
CODE, WIDTH, SIZE, FIRST, SENT = range(17, 22)
FIELDS = 22
_intrinsic: Any = intrinsic


class Wiring(NamedTuple):
    """All synapses in the order of their sources. Those of neuron n begin at `starts[n]`."""

    starts: Ints
    offsets: Ints  # in a ring, from the row of the step in which the spike is sent
    weights: Floats
    row: int  # the length of a ring's row
    inputs: int


class Sent(NamedTuple):
    """An episode's spikes. Those of step t begin at `starts[t]`."""

    starts: Ints
    neurons: Any
    amounts: Floats


@_intrinsic
def _call(context: Any, function: Any, addresses: Any, width: Any, step: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * 3)
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), generate


@_intrinsic
def _at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], ir.DoubleType().as_pointer()))

    return types.float64(types.int64), generate


@inlined
def _run(table: Ints, group: int, step: int, drive: int, felt: int) -> int:
    """Run a group's code for a step. `drive` and `felt` are the addresses of the rows before it."""
    table[group, BEFORE] = table[group, TAPE] + step * table[group, TAPE_STEP]
    table[group, AFTER] = table[group, BEFORE] + table[group, TAPE_STEP]
    table[group, DRAWS] = table[group, NOISE] + step * table[group, NOISE_STEP]
    table[group, SEED] = table[group, ERROR] + step * table[group, ERROR_STEP]
    table[group, DRIVE] = drive + 8 * table[group, COLUMN]
    table[group, FELT] = felt + 8 * table[group, COLUMN]
    if table[group, CODE] == 0:  # its tape has been filled already
        return 1
    addresses = _address(table) + 8 * FIELDS * group
    return _call(table[group, CODE], addresses, table[group, WIDTH], step)


@inlined
def _address(array: Any) -> int:
    return types.int64(array.ctypes.data)


@entry
def forward(
    table: Ints, wiring: Wiring, shown: Events, sent: Sent, drive: Floats, span: int, order: Ints
) -> None:
    """Run an episode. A spike reaches `span` on in the ring; one that is longer keeps its rows."""
    steps, row, ring = len(sent.starts) - 1, wiring.row, len(drive)
    for n in range(span):
        drive[n] = 0
    _sort_by_step(shown, sent.starts, order)
    count = waiting = earlier = 0
    for step in range(steps):
        inputs_end, first = sent.starts[step], count
        sent.starts[step] = count
        for k in range(waiting, inputs_end):
            sent.neurons[count], sent.amounts[count] = shown.neurons[order[k]], 1.0
            count += 1
        waiting = inputs_end
        for group in range(len(table)):
            if _run(table, group, step, _address(drive) + 8 * earlier, 0):
                for neuron in range(table[group, SIZE]):
                    amount = _at(table[group, AFTER] + table[group, SENT] + 8 * neuron)
                    if amount != 0:
                        sent.neurons[count], sent.amounts[count] = (
                            table[group, FIRST] + neuron,
                            amount,
                        )
                        count += 1
        fresh = _wrapped(earlier + span, ring)
        for n in range(row):
            drive[types.uint64(fresh + n)] = 0
        now = earlier + row if earlier + row < ring else 0
        for k in range(first, count):
            source, amount = sent.neurons[k], sent.amounts[k]
            for n in range(wiring.starts[source], wiring.starts[source + 1]):
                add_at(
                    drive,
                    _wrapped(now + peek(wiring.offsets, n), ring),
                    amount * peek(wiring.weights, n),
                )
        earlier = now
    sent.starts[steps] = count


@compiled
def _sort_by_step(shown: Events, ends: Ints, order: Ints) -> None:
    """A counting sort, which leaves in `ends` where each step's spikes end."""
    for step in range(len(ends)):
        ends[step] = 0
    for k in range(shown.count[0]):
        ends[shown.steps[k] + 1] += 1
    for step in range(1, len(ends)):
        ends[step] += ends[step - 1]
    for k in range(shown.count[0]):
        order[ends[shown.steps[k]]] = k
        ends[shown.steps[k]] += 1


@inlined
def _wrapped(place: int, ring: int) -> int:
    return place - ring if place >= ring else place


class Back(NamedTuple):
    """What the backward loop works with."""

    felt: Floats
    worth: Floats  # [neuron]: of a spike now
    penalty: Floats  # [neuron]: of a spike at any time
    every: int  # steps after which each neuron's worth is worked out anew; 0 for at spikes only
    weights: Floats  # [synapse]: the gradient
    delays: Floats  # [synapse]: the gradient for a delay in steps, or nothing


@entry
def backward(table: Ints, wiring: Wiring, sent: Sent, drive: Floats, back: Back) -> None:
    """Carry credit from an episode's end to its start, and add to the synapses' gradients."""
    steps, row, felt, ring = len(sent.starts) - 1, wiring.row, back.felt, len(back.felt)
    for n in range(ring):
        felt[n] = 0
    now = (steps * row) % ring
    for step in range(steps - 1, -1, -1):
        earlier = now - row if now else ring - row
        if back.every and (steps - 1 - step) % back.every == 0:
            for source in range(wiring.inputs, len(wiring.starts) - 1):
                _value(wiring, back, source, now)
        for k in range(sent.starts[step], sent.starts[step + 1]):
            source, amount = sent.neurons[k], sent.amounts[k]
            if not back.every and source >= wiring.inputs:
                _value(wiring, back, source + 0, now)
            first, last = wiring.starts[source], wiring.starts[source + 1]
            for n in range(first, last):
                add_at(
                    back.weights,
                    n,
                    amount * peek(felt, _wrapped(now + peek(wiring.offsets, n), ring)),
                )
            for n in range(first, last if len(back.delays) else first):
                here = now + peek(wiring.offsets, n)
                back_by = row if here - now >= row else 0  # no delay is shorter than none
                change = peek(felt, _wrapped(here + row, ring))
                change -= peek(felt, _wrapped(here - back_by, ring))
                add_at(
                    back.delays, n, amount * peek(wiring.weights, n) * change / (1 + back_by / row)
                )
        kept = _address(drive) + 8 * (step * row % len(drive))
        for group in range(len(table)):
            _run(table, group, step, kept, _address(felt) + 8 * earlier)
        now = earlier


@inlined
def _value(wiring: Wiring, back: Back, source: int, now: int) -> None:
    # Four sums, because each addition must wait for the one before.
    n, last, ring = wiring.starts[source], wiring.starts[source + 1], len(back.felt)
    a = b = c = d = 0.0
    while n + 3 < last:
        a += _share(wiring, back, n, now, ring)
        b += _share(wiring, back, n + 1, now, ring)
        c += _share(wiring, back, n + 2, now, ring)
        d += _share(wiring, back, n + 3, now, ring)
        n += 4
    for k in range(n, last):
        a += _share(wiring, back, k, now, ring)
    back.worth[source] = back.penalty[source] + (a + b) + (c + d)


@inlined
def _share(wiring: Wiring, back: Back, n: int, now: int, ring: int) -> float:
    return peek(wiring.weights, n) * peek(back.felt, _wrapped(now + peek(wiring.offsets, n), ring))
