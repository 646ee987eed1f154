"""A block as traced code, for one element or for a vector of neighbours."""

import operator
from collections import ChainMap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from brianlearn.compiled.machine import lanes_of
from brianlearn.compiled.random import draw, normal, uniform
from brianlearn.compiled.tracing import (
    DOUBLE,
    WORD,
    Array,
    Value,
    Variable,
    built_in,
    constant,
    exp,
    external,
    maximum,
    opaque,
    repeat,
    total,
    when,
    where,
)
from brianlearn.compiler.blocks import ELEMENT, POSITION, SOUND, Block, Phase, Store
from brianlearn.compiler.expressions import KEEPING_DIGITS
from brianlearn.compiler.operations import Control, Status

#: The kind of an array whose arithmetic is in single precision.
NARROW = "s"
_TRUTH, _SINGLE = ir.IntType(1), ir.FloatType()
_BUILT_IN = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "ceil": "ceil", "trunc": "trunc"}
_OPERATORS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
_OPERATORS |= {"div": operator.truediv, "less": operator.lt, "at_most": operator.le}
_OPERATORS |= {"equal": Value.equals}


class Bound(NamedTuple):
    """What a block is run on. The arrays are those that it uses."""

    arrays: Sequence[Any]
    lengths: Any
    control: Any
    stream: Any


class Traced:
    """Making one does what the block does before its first element. `kinds` has NumPy's kind of
    each array, or `NARROW`. Any other array of 32-bit numbers is worked on in double precision.
    `alone` says that no element will be in a vector, with whose rounding it would have to agree.
    `any_order` lets additions to one place be grouped differently, which changes their rounding.

    Where precisions meet, sums and comparisons are double, so that a time keeps its digits, and
    all else is single. What is the same for all elements is worked out in double, and then rounded.
    """

    def __init__(
        self, block: Block, bound: Bound, kinds: str, alone: bool, any_order: bool
    ) -> None:
        self._any_order = any_order
        self._block, self._bound, self._kinds, self._alone = block, bound, kinds, alone
        self.lanes = lanes_for(kinds)
        self._values: dict[int, Value] = {block.graph.zero: constant(0, DOUBLE)}
        #: Nodes that have no precision of their own, in single. LLVM drops what is not used.
        self._narrowed: dict[int, Value] = {}
        #: For each sum: that of the elements in vectors, and of the others.
        self._sums = {
            node: {lanes: Variable(constant(0, DOUBLE, lanes)) for lanes in (self.lanes, 0)}
            for node in block.having("sum")
        }
        self._once(Phase.BEFORE)

    def run(self, element: Value, position: Value, lanes: int = 0) -> list[Value]:
        """For one element or the `lanes` from it on. Its `position` among the elements of this
        step decides its random numbers. Returns the results."""
        self._element, self._position, self._lanes = element, position, lanes
        block = self._block
        if block.quick is None or block.results:
            self._work_out(block, Phase.EACH)
            self._commit(Phase.EACH)
            return [self._values[node] for node in block.results]
        self._work_out(block.quick, Phase.EACH)
        sound = self._is_sound()
        with when(sound):
            self._commit(Phase.EACH)
        with when(sound ^ constant(1, _TRUTH)):
            self._element = opaque(element)  # or the quick way would keep its values for this one
            self._work_out(block, Phase.EACH)
            self._commit(Phase.EACH)
        return []

    def finish(self) -> None:
        """Do what the block does after its last element."""
        self._once(Phase.AFTER)

    def _once(self, phase: Phase) -> None:
        self._element = self._position = constant(0, WORD)
        self._lanes = 0
        self._work_out(self._block, phase)
        self._commit(phase)

    def _work_out(self, block: Block, phase: Phase) -> None:
        for node in block.nodes:
            operation, arguments = block.graph.nodes[node]
            if block.phases[node] is not phase or str(arguments[0]).startswith("array"):
                continue
            if operation != "usually":
                self._values[node] = self._value(node)
                continue
            self._values[node] = self._values[arguments[1]].spread(self._lanes)
            self._narrowed.pop(node, None)
            if arguments[1] in self._narrowed:
                self._narrowed[node] = self._narrowed[arguments[1]]

    def _is_sound(self) -> Value:
        """Whether all that the elements are about to store or to sum is within `SOUND`."""
        block, sound = self._block, constant(1, _TRUTH, self._lanes)
        nodes = [each.value for each in block.stores if block.phase_of(each) is Phase.EACH]
        largest = SOUND["single" if NARROW in self._kinds else "double"]
        for node in nodes + [block.graph.nodes[each].arguments[0] for each in self._sums]:
            if not self._values[node].is_whole:
                sound &= abs(self._values[node]) < largest
        return sound.mask().equals(2**self._lanes - 1) if self._lanes else sound

    def _commit(self, phase: Phase) -> None:
        """Make the checks, the stores and the sums."""
        block, values = self._block, self._values
        for number, (node, _) in enumerate(block.checks):
            if block.phases[node] is phase:
                failed = truth(values[node])
                with when(failed.mask().differs(0) if failed.lanes else failed):
                    self._bound.control[Control.STATUS] = Status.FAILED_CHECK
                    self._bound.control[Control.CHECK] = number
        for store in block.stores:
            if block.phase_of(store) is phase:
                self._store(store)
        for node, sums in self._sums.items() if phase is Phase.EACH else ():
            sums[self._lanes].add(_real(values[block.graph.nodes[node].arguments[0]], DOUBLE))

    def _store(self, store: Store) -> None:
        (array, kind), value = self._array(store.array), self._values[store.value]
        if kind == NARROW:
            value = self._narrowed.get(store.value, value)
        if not store.adds:
            (place,) = self._places(store.place)
            array[place] = as_stored(value, kind)
            return
        value = _real(value, array.kind if kind in ("f", NARROW) else WORD).rounded()
        index = self._values[store.place].spread(self._lanes)
        if not (self._any_order and self._lanes) or self._block.offset(store.place) is not None:
            self._add(array, store.place, value)
            return
        # Neighbours often add to one place, where each would have to wait for the one before.
        alike = index.equals(index[0]).mask().equals(2**self._lanes - 1)
        with when(alike):
            array[_real(index[0], WORD)] += total(value.spread(self._lanes))
        with when(alike ^ constant(1, _TRUTH)):
            self._add(array, store.place, value)

    def _add(self, array: Array, index: int, value: Value) -> None:
        for lane, place in enumerate(places := self._places(index)):
            array[place] += value.spread(self._lanes)[lane] if len(places) > 1 else value

    def _array(self, node: int) -> tuple[Array, str]:
        place = self._place_of(self._block.graph.nodes[node].arguments[0])
        return self._bound.arrays[place], self._kinds[place]

    def _place_of(self, name: str) -> int:
        """Among the arrays that are bound, for an input such as "array 3"."""
        return list(self._block.used).index(int(name.split()[1]))

    def _places(self, index: int) -> list[Any]:
        """Where an index leads: to one number, to one vector, or to a number for each lane."""
        if (offset := self._block.offset(index)) is not None:
            first = self._element + self._index(offset)
            return [(first, self._lanes) if self._lanes else first]
        places = self._values[index].spread(self._lanes)
        return [_real(places[lane], WORD) for lane in range(self._lanes)] or [self._index(index)]

    def _index(self, node: int) -> Value:
        return _real(self._values[node], WORD)

    def _value(self, node: int) -> Value:
        graph = self._block.graph
        operation, arguments = graph.nodes[node]
        if operation == "number":
            return constant(arguments[0], DOUBLE)
        if operation == "input":
            return self._input(arguments[0])
        if operation == "load":
            return self._load(*arguments)
        if operation == "sum":
            return total(self._sums[node][self.lanes]) + self._sums[node][0]
        given = [self._values[k] for k in arguments]
        if operation == "mul" and all(each.kind == _TRUTH for each in given):
            return given[0] & given[1]
        operands = arguments[1:] if operation == "select" else arguments
        typed = (k for k in operands if graph.varies[k] and k not in self._narrowed)
        kinds = {self._values[k].kind for k in typed} & {_SINGLE, DOUBLE}
        exact = operation in KEEPING_DIGITS and DOUBLE in kinds
        value = self._in_precision(node, _SINGLE if _SINGLE in kinds and not exact else DOUBLE)
        if not kinds and NARROW in self._kinds and graph.varies[node] and value.kind == DOUBLE:
            chosen = operation == "select" or any(each.kind == _TRUTH for each in given)
            self._narrowed[node] = (
                self._in_precision(node, _SINGLE) if chosen else value.to(_SINGLE)
            )
        return value

    def _in_precision(self, node: int, kind: Any) -> Value:
        operation, arguments = self._block.graph.nodes[node]
        known = ChainMap(self._narrowed, self._values) if kind == _SINGLE else self._values
        operands = arguments[1:] if operation == "select" else arguments
        values = [_real(known[k], kind).spread(self._lanes) for k in operands]
        if operation == "select":
            return where(truth(self._values[arguments[0]]), *values)
        if operation == "exp" and self._alone:  # the C library's is quicker for one number
            return external("exp" if kind == DOUBLE else "expf", *values)
        value = _operate(operation, values)
        return value.rounded() if kind == DOUBLE else value  # with no fused products, as in NumPy

    def _input(self, name: str) -> Value:
        onward = Value.of(np.arange(self._lanes)) if self._lanes else 0
        if name in (ELEMENT, POSITION):
            return (self._element if name == ELEMENT else self._position) + onward
        (kind, number), (_, lengths, control, stream) = name.split(), self._bound
        if kind == "length":
            return lengths[self._place_of(name)]
        key = draw(
            draw(draw(control[Control.KEY], control[Control.TICK]), stream),
            constant(int(number), WORD),
        )
        first, second = (uniform(key, 2 * (self._position + onward) + k) for k in (0, 1))
        return first if kind.endswith("uniform") else normal(first, second)

    def _load(self, node: int, index: int) -> Value:
        (array, kind), places = self._array(node), self._places(index)
        value = Value.of([array[k] for k in places]) if len(places) > 1 else array[places[0]]
        if kind == "u" and array.kind.width < 64:
            value = value.to(WORD) & 2**array.kind.width - 1
        if kind in ("f", NARROW):
            value = value.to(DOUBLE if kind == "f" else _SINGLE)
        return value.differs(0) if kind == "b" else value


def lanes_for(kinds: str) -> int:
    """How many elements go into a vector, for a block with arrays of these kinds."""
    return lanes_of(_SINGLE if NARROW in kinds else DOUBLE)


def truth(value: Value) -> Value:
    """Whether it is not 0."""
    return value if value.kind == _TRUTH else value.differs(0)


def as_stored(value: Value, kind: str) -> Value:
    """Ready for an array of one of NumPy's kinds."""
    if kind == "b" or value.kind == _TRUTH:
        return where(truth(value), constant(1, ir.IntType(8)), 0)
    return value.to(WORD) if kind == "u" else value


def _real(value: Value, kind: Any) -> Value:
    return where(value, constant(1, kind), 0) if value.kind == _TRUTH else value.to(kind)


def _operate(operation: str, values: list[Value]) -> Value:
    x, one = values[0], constant(1, values[0].kind)
    if operation in _OPERATORS:
        return _OPERATORS[operation](*values)
    if operation == "sign":
        return where(x > 0, one, where(x < 0, -one, 0))
    if operation == "softsign":
        return x / (1 + abs(x))
    if operation in _BUILT_IN:
        return built_in(_BUILT_IN[operation], x)
    if operation == "exp":
        return exp(x)
    if operation in ("mod", "floordiv"):  # as in NumPy, where the rest has the divisor's sign
        rest, divisor = _operate("fmod", values), values[1]
        rest = where(rest.differs(0) & ((rest < 0) ^ (divisor < 0)), rest + divisor, rest)
        return rest if operation == "mod" else built_in("rint", (x - rest) / divisor)
    if x.lanes:
        return Value.of([_operate(operation, [v[k] for v in values]) for k in range(x.lanes)])
    if operation in ("poisson", "binomial"):
        sample = _poisson if operation == "poisson" else _binomial
        return sample(*(each.to(DOUBLE) for each in values)).to(x.kind)
    return external(operation.replace("arc", "a") + ("" if x.kind == DOUBLE else "f"), *values)


def _poisson(mean: Value, number: Value) -> Value:
    first = _lowest(mean, mean)
    logarithm = where(first > 0, first * external("log", mean), 0) - mean - _log_factorial(first)
    return _inverted(number, first, external("exp", logarithm), lambda count: mean / count)


def _binomial(trials: Value, chance: Value, number: Value) -> Value:
    first, odds = _lowest(trials * chance, trials * chance * (1 - chance)), chance / (1 - chance)
    logarithm = _log_factorial(trials) - _log_factorial(first) - _log_factorial(trials - first)
    logarithm += where(first > 0, first * external("log", chance), 0)
    logarithm += (trials - first) * external("log1p", -chance)
    share = where(chance < 1, external("exp", logarithm), 0)
    count = _inverted(number, first, share, lambda count: (trials - count + 1) / count * odds)
    return where(chance < 1, count, trials)


def _lowest(mean: Value, variance: Value) -> Value:
    """A count below which there is far less chance than one random number can show."""
    return maximum(built_in("floor", mean - 10 * built_in("sqrt", variance) - 10), 0)


def _log_factorial(count: Value) -> Value:
    return external("lgamma", count + 1)


def _inverted(number: Value, first: Value, chance: Value, ratio: Any) -> Value:
    """The count at which the distribution passes a uniform number. It begins at `first` with that
    one's `chance`, and `ratio` gives each further count's chance over that of the one before."""
    left, share, count = Variable(number), Variable(chance), Variable(first)
    for _ in repeat(lambda: (left > share) & (share * ratio(count + 1) > 0)):
        left.set(left - share)
        count.add(1)
        share.set(share * ratio(count))
    return count.rounded()
