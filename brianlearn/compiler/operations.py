"""What a network comes down to: a few kinds of operation on named arrays, in a schedule.

Nothing here knows Brian2 or LLVM. An operation holds the names of its arrays and no values, so one
plan serves any number of runs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from brianlearn.compiler.expressions import Graph

#: One-dimensional arrays by their names. A shared variable or a constant has one element.
Memory = dict[str, NDArray[Any]]
ELEMENT = "element"


class Store(NamedTuple):
    """array[place] = value, where all three are nodes."""

    array: int
    place: int
    value: int


@dataclass(frozen=True, eq=False)
class Block:
    """Straight-line code for one element: a neuron, a synapse or a compartment.

    Besides arithmetic, its graph has the operations `load(array, index)`, `poisson(mean, uniform)`,
    `binomial(count, chance, uniform)` and `call(function, *arguments)`. Its inputs are `ELEMENT`,
    "array k", "length k" and "function k", and the random numbers "uniform k", "normal k",
    "shared_uniform k" and "shared_normal k". A node `varies` if it differs from element to element.

    All loads come before all stores. What does not vary is loaded, and stored, once before the
    first element.
    """

    graph: Graph
    arrays: tuple[str, ...]
    stores: tuple[Store, ...]
    results: tuple[int, ...]
    #: Nodes that are true if the run cannot go on, each with the error to raise.
    checks: tuple[tuple[int, Exception], ...]
    functions: tuple[Callable[..., Any], ...]

    @cached_property
    def nodes(self) -> list[int]:
        """Those that must be worked out, in order. A call may be made for its side effects."""
        calls = [k for k, node in enumerate(self.graph.nodes) if node.operation == "call"]
        stored = [node for store in self.stores for node in store]
        return self.graph.needed([*stored, *self.results, *(k for k, _ in self.checks), *calls])

    @cached_property
    def accesses(self) -> set[tuple[int, int]]:
        """The nodes of the array and the index, for each load and store."""
        nodes = (self.graph.nodes[k] for k in self.nodes)
        loads = {node.arguments for node in nodes if node.operation == "load"}
        return loads | {(store.array, store.place) for store in self.stores}

    @cached_property
    def independent(self) -> bool:
        """Whether no element reads or writes what another writes, so that all can go at once."""
        written = {store.array for store in self.stores if not self.is_shared(store)}
        element = self.graph.input(ELEMENT)
        return all(index == element for array, index in self.accesses if array in written)

    @cached_property
    def unaffected(self) -> set[int]:
        """The nodes that no store can change, and so can be worked out ahead."""
        affected = {store.array for store in self.stores if not self.is_shared(store)}
        for node in self.nodes:
            operation, arguments = self.graph.nodes[node]
            if operation not in ("number", "input") and not affected.isdisjoint(arguments):
                affected.add(node)
        return set(self.nodes) - affected

    @property
    def writes(self) -> set[str]:
        """The names of the arrays that it stores to."""
        return {self.name_of(store.array) for store in self.stores}

    def is_shared(self, store: Store) -> bool:
        """Whether a store is made once, and not for each element."""
        return not (self.graph.varies[store.place] or self.graph.varies[store.value])

    def name_of(self, array: int) -> str:
        """The name in memory of an array's node."""
        return self.arrays[int(self.graph.nodes[array].arguments[0].split()[1])]

    @cached_property
    def _form(self) -> tuple[object, ...]:
        nodes = tuple((k, self.graph.nodes[k]) for k in self.nodes)
        return nodes, self.stores, self.results, tuple(k for k, _ in self.checks)

    def __eq__(self, other: object) -> bool:
        """Blocks that differ only in their arrays' names are equal, and share machine code."""
        return isinstance(other, Block) and self._form == other._form

    def __hash__(self) -> int:
        return hash(self._form)


class All(NamedTuple):
    """The elements from 0 up to the one number in the array `size`."""

    size: str


class Listed(NamedTuple):
    """The elements in an array."""

    elements: str


class Events(NamedTuple):
    """The elements from `start` to `stop` that have an event in this step. As in Brian2, the array
    `space` lists them, and its last entry is their number."""

    space: str
    start: int = 0
    stop: int = 2**31 - 1


class Queue(NamedTuple):
    """Spikes on their way. As elements, they are the synapses that spikes reach in this step.

    Synapses with one source and one delay make a bundle, and a ring buffer lists the bundles that
    are due in each coming step. The order is Brian2's: by the spike, and then by the synapse.
    """

    synapses: str  # in the order of their bundles
    bundle_starts: str  # where each bundle begins among those, and where the last ends
    bundle_delays: str  # in steps
    source_starts: str  # the first bundle of each source, and the end of the last's
    ring: str  # [slot × capacity + place]
    counts: str  # [slot]
    cursor: str  # the slot that is due now, and the most bundles that any has held


Elements = All | Listed | Events | Queue


class Map(NamedTuple):
    """Run a block for each of some elements, in their order. Over a `Queue`, it moves that on."""

    block: Block
    elements: Elements


class Threshold(NamedTuple):
    """List in `space` the elements for which the block's result is true."""

    block: Block
    elements: All
    space: str


class Record(NamedTuple):
    """A `Map` that adds each element's results to the buffers, which hold `filled` entries."""

    block: Block
    elements: Elements
    buffers: tuple[str, ...]
    filled: str


class Push(NamedTuple):
    """Put this step's events in a queue, whose sources count from their `start`."""

    events: Events
    queue: Queue


class Replay(NamedTuple):
    """List in `space` the `neurons` whose `steps` are now, or were a number of periods ago."""

    steps: str  # in rising order
    neurons: str
    period: str  # in steps, or 0
    timestep: str
    space: str
    played: str  # gets the number of spikes up to now


class TreeSolve(NamedTuple):
    """Solve (G + shunts) v = currents, for the axial conductances G of a tree, by Hines's method.

    The first nodes are compartments, and the rest are junctions without a membrane. The potentials
    replace the `currents`.
    """

    shunts: str
    currents: str
    compartments: str  # their number
    order: str  # of the nodes, each before its parent; so the root is last
    parents: str  # of each in that order
    couplings: str  # likewise: the conductance to its parent, times the resistivity
    resistivity: str


class Callback(NamedTuple):
    """Call Python, which may look at or change any array."""

    function: Callable[[], None]


Operation = Map | Threshold | Record | Push | Replay | TreeSolve | Callback


class Clock(NamedTuple):
    """Its `t` is `timestep` × `dt`, or if it is irregular that entry of `times`."""

    t: str
    timestep: str
    end: str  # the first timestep that is not run
    dt: str | None
    times: str | None


class Scheduled(NamedTuple):
    """An operation, with the name of the object that it comes from."""

    name: str
    clock: int
    operation: Operation


@dataclass
class Plan:
    """In each step, the operations whose clocks are due run in their order."""

    clocks: list[Clock] = field(default_factory=list)
    schedule: list[Scheduled] = field(default_factory=list)
    #: Before a run, these add to its memory the arrays that follow from the others.
    setups: list[Callable[[Memory], None]] = field(default_factory=list)

    @property
    def calls_python(self) -> bool:
        """Whether any operation does."""
        return any(
            isinstance(operation, Callback)
            or (isinstance(operation, Map | Threshold | Record) and operation.block.functions)
            for _, _, operation in self.schedule
        )

    @property
    def writes(self) -> set[str]:
        """The arrays that a run changes, other than those that the `setups` make."""
        names = {name for clock in self.clocks for name in (clock.t, clock.timestep)}
        for _, _, operation in self.schedule:
            if isinstance(operation, Map | Threshold | Record):
                names |= operation.block.writes
            if isinstance(operation, Threshold | Replay):
                names.add(operation.space)
            if isinstance(operation, Replay):
                names.add(operation.played)
        return names


class Control:
    """The places in the array by which a run's loop, its operations and Python tell each other."""

    STATUS, POSITION, TICK, LAST_TICK, KEY, CHECK, CLOCK, LENGTH = range(8)


class Status:
    """Why the loop has returned. `FULL` means that an operation needs room and has done nothing."""

    RUNNING, DONE, PAUSED, PYTHON, FULL, FAILED_CHECK, BAD_EVENT, OUT_OF_BOUNDS = range(8)
