"""A graph as machine code that goes through a group's neurons, a vector at a time."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from brianlearn.compiled.machine import Call, lanes_of, routine
from brianlearn.compiled.tracing import (
    DOUBLE,
    Value,
    built_in,
    by_lane,
    constant,
    exp,
    kind_of,
    loop,
    opaque,
    where,
)
from brianlearn.compiler.expressions import Graph

_BUILT_IN = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "ceil": "ceil", "trunc": "trunc"}
_COMPARISONS = {"less": operator.lt, "at_most": operator.le, "equal": Value.equals}
_ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
}


class Place(NamedTuple):
    """The name of a value that each neuron has in memory."""

    kind: str
    name: Any = None


class Rows(NamedTuple):
    """Where a place is: in an array that has a row for each step, or with no `pitch` just one."""

    array: Any
    pitch: Any = None  # from one row to the next
    every: Any = None  # the steps that share a row, if several do
    phase: Any = None  # how many of the first row's lie before step 0


@dataclass(frozen=True, eq=False)
class Formula:
    """Takes the nodes in `loads` from memory, all before it `stores` any."""

    graph: Graph
    loads: Mapping[int, Place]
    stores: Sequence[tuple[Place, int]]
    step: int = -1  # the node that stands for the step's number
    #: Whether steps go downwards. Neurons then do too, so that the tape is read in one direction.
    descending: bool = False
    #: The nodes that are loaded or worked out in double precision, whatever the others are.
    exact: frozenset[int] = frozenset()

    @property
    def places(self) -> list[Place]:
        """All that it reads or writes."""
        return list(dict.fromkeys([*self.loads.values(), *dict(self.stores)]))

    def call(self, rows: Sequence[Rows], width: int, real: Any) -> Call:
        """With `rows` for its `places`. It works in the type `real`, whatever theirs are."""
        return _apply(tuple(rows), width, formula=self, real=real)


@routine
def _apply(step: Value, rows: Sequence[Rows], width: Value, *, formula: Formula, real: Any) -> None:
    graph, loads, kind, lanes = formula.graph, formula.loads, kind_of(real), lanes_of(real)
    arrays = {}
    for place, (array, pitch, every, phase) in zip(formula.places, rows, strict=True):
        row = step if every is None else (step + phase) // every
        arrays[place] = array if pitch is None else array + row * pitch
    values = {formula.step: step.to(DOUBLE) + constant(0, DOUBLE, lanes)}

    def operand(node: int, own: Any) -> Value:
        operation, arguments = graph.nodes[node]
        number = operation == "number" and node not in loads
        return constant(arguments[0], own, lanes) if number else values[node].to(own)

    for done in loop(0, width, lanes):
        first = opaque(width - lanes - done if formula.descending else done)
        for node in graph.needed([node for _, node in formula.stores], loads.__contains__):
            operation, arguments = graph.nodes[node]
            own = DOUBLE if node in formula.exact else kind
            if node in loads:
                values[node] = arrays[loads[node]][first, lanes].to(own)
            elif operation != "number" and node != formula.step:
                value = _operate(operation, [operand(k, own) for k in arguments])
                # In double precision each product is rounded, as it is in Brian2.
                values[node] = value.rounded() if own == DOUBLE else value
        for place, node in formula.stores:
            arrays[place][first, lanes] = operand(node, DOUBLE if node in formula.exact else kind)


def _operate(operation: str, values: list[Value]) -> Value:
    x = values[0]
    one = constant(1, x.kind)
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](*values)
    if operation in _COMPARISONS:
        return where(_COMPARISONS[operation](*values), one, 0)
    if operation == "select":
        return where(x.differs(0), *values[1:])
    if operation == "sign":
        return where(x > 0, one, where(x < 0, -one, 0))
    if operation == "softsign":
        return x / (1 + abs(x))
    if operation in _BUILT_IN:
        return built_in(_BUILT_IN[operation], x)
    if operation == "exp":
        return exp(x)
    return by_lane(operation.replace("arc", "a"), *values)
