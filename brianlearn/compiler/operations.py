"""What a network comes down to: a few kinds of operation on named arrays, in a schedule.

Nothing here knows Brian2 or LLVM. An operation holds the names of its arrays and no values, so one
plan serves any number of runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from brianlearn.compiler.expressions import Graph, Node

#: Arrays by their names. A shared variable or a constant has one element. An array of two
#: dimensions has a row for each step, and a block sees that of the step that is under way.
Memory = dict[str, NDArray[Any]]
#: A block's inputs: its element's number, and how many elements have come before in this step.
ELEMENT, POSITION = "element", "position"
#: An adjoint beyond this has overflowed, in double and in single precision.
SOUND = {"double": 1e150, "single": 1e30}


class Store(NamedTuple):
    """array[place] = value, or if it `adds` array[place] += value. All three are nodes."""

    array: int
    place: int
    value: int
    adds: bool = False


class Phase(IntEnum):
    """When a block works a node out, or makes a store."""

    BEFORE = 0  # once, before the first element
    EACH = 1
    AFTER = 2  # once, after the last


@dataclass(frozen=True, eq=False)
class Block:
    """Straight-line code for one element: a neuron, a synapse or a compartment.

    Besides arithmetic, its graph has the operations `load(array, index)`, `sum(value)` over all
    elements, `poisson(mean, uniform)`, `binomial(count, chance, uniform)`, `call(function,
    *arguments)` and `slope(function, which argument, *arguments)`. Its inputs are `ELEMENT`,
    `POSITION`, "array k", "length k" and "function k", and the random numbers "uniform k",
    "normal k", "shared_uniform k" and "shared_normal k". A node `varies` if it differs from
    element to element.

    Within each `Phase`, all loads come before all stores, and stores that add come last.
    """

    graph: Graph
    arrays: tuple[str, ...]
    stores: tuple[Store, ...]
    results: tuple[int, ...]
    #: Nodes that are true if the run cannot go on, each with the error to raise.
    checks: tuple[tuple[int, Exception], ...]
    functions: tuple[Callable[..., Any], ...]
    #: Calls that are made even if nothing uses their values, since they may have side effects.
    calls: tuple[int, ...]

    @cached_property
    def nodes(self) -> list[int]:
        """Those that must be worked out, in order."""
        stored = [node for store in self.stores for node in store[:3]]
        checks = [node for node, _ in self.checks]
        return self.graph.needed([*stored, *self.results, *checks, *self.calls])

    @cached_property
    def phases(self) -> dict[int, Phase]:
        """That of each of the `nodes`."""
        phases: dict[int, Phase] = {}
        for node in self.nodes:
            operation, arguments = self.graph.nodes[node]
            operands = () if operation in ("number", "input") else arguments
            if operation == "sum" or any(phases[k] is Phase.AFTER for k in operands):
                phases[node] = Phase.AFTER
            else:
                phases[node] = Phase.EACH if self.graph.varies[node] else Phase.BEFORE
        return phases

    def phase_of(self, store: Store) -> Phase:
        """When a store is made."""
        phase = max(self.phases[store.place], self.phases[store.value])
        return Phase.AFTER if store.adds and phase is Phase.BEFORE else phase

    def having(self, *operations: str) -> list[int]:
        """Its nodes with one of these operations."""
        return [node for node in self.nodes if self.graph.nodes[node].operation in operations]

    @cached_property
    def loads(self) -> dict[int, str]:
        """The node of each load, and the name of its array."""
        return {k: self.name_of(self.graph.nodes[k].arguments[0]) for k in self.having("load")}

    @cached_property
    def accesses(self) -> set[tuple[int, int]]:
        """The nodes of the array and the index, for each load and store."""
        loads = {self.graph.nodes[k].arguments for k in self.loads}
        return loads | {(store.array, store.place) for store in self.stores}

    @cached_property
    def independent(self) -> bool:
        """Whether all elements can go at once: an array that they write is only added to, or each
        has a place of its own there."""
        loaded = {self.graph.nodes[k].arguments[0] for k in self.loads}
        for store in self.stores:
            if self.phase_of(store) is Phase.EACH and (store.array in loaded or not store.adds):
                places = {index for array, index in self.accesses if array == store.array}
                if len(places) > 1 or self.offset(store.place) is None:
                    return False
        return True

    @cached_property
    def quick(self) -> "Block | None":
        """The block as it `usually` is for each element, if that differs. It is right as long as
        all that it stores or sums is within `SOUND`."""
        graph = self.graph.copy()
        for node in (found := [k for k in self.having("usually") if graph.varies[k]]):
            graph.nodes[node] = Node("usually", graph.nodes[node].arguments[:1] * 2)
        return replace(self, graph=graph) if found else None

    def offset(self, index: int) -> int | None:
        """If neighbouring elements have neighbouring places: the node of element 0's place."""
        graph = self.graph
        operation, arguments = graph.nodes[index]
        if arguments == (ELEMENT,):
            return graph.zero
        if operation == "add" and graph.nodes[arguments[0]].arguments == (ELEMENT,):
            return None if graph.varies[arguments[1]] else arguments[1]
        return None

    @cached_property
    def used(self) -> dict[int, str]:
        """The arrays that it needs, by their places among its `arrays`."""
        inputs = (self.graph.nodes[node].arguments[0].split() for node in self.having("input"))
        places = {int(words[1]) for words in inputs if words[0] in ("array", "length")}
        return {place: self.arrays[place] for place in sorted(places)}

    @cached_property
    def writes(self) -> set[str]:
        """The names of the arrays that it stores to."""
        return {self.name_of(store.array) for store in self.stores}

    @cached_property
    def calls_python(self) -> bool:
        """Whether it needs a function that is written in Python."""
        return bool(self.having("call", "slope"))

    def name_of(self, array: int) -> str:
        """The name in memory of an array's node."""
        return self.arrays[int(self.graph.nodes[array].arguments[0].split()[1])]

    @cached_property
    def _form(self) -> str:
        nodes = [(k, *self.graph.nodes[k]) for k in self.nodes]
        return repr((nodes, self.stores, self.results, [k for k, _ in self.checks]))

    def __eq__(self, other: object) -> bool:
        """Blocks that differ only in their arrays' names are equal, and share machine code."""
        return isinstance(other, Block) and self._form == other._form

    def __hash__(self) -> int:
        return hash(self._form)


class All(NamedTuple):
    """The elements from 0 up to a `size`, or down from there."""

    size: "str | Length"  # a name is that of an array with one number
    descending: bool = False


class Length(NamedTuple):
    """That of an array, less any `spare` entries."""

    array: str
    spare: int = 0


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


class Log(NamedTuple):
    """The events or synapses that an operation has met in each step. As elements, they are those
    of this step, last first. A block sees the `arrays` from this step's first entry on."""

    starts: str  # [step]
    elements: str
    arrays: tuple[str, ...]


class Logging(NamedTuple):
    """Elements that are added to a log. The loop pauses after a step that may have left too little
    room for the next."""

    source: Events | Queue
    log: Log


Elements = All | Listed | Events | Queue | Log | Logging


def most(elements: Elements, memory: Mapping[str, NDArray[Any]]) -> int:
    """How many there can be in one step."""
    match elements:
        case All(Length(array, spare)):
            return memory[array].shape[-1] - spare
        case All(str(size)):
            return int(memory[size][0])
        case Logging(source):
            return most(source, memory)
    return len(memory[elements[0]])  # type: ignore[index]


class Traces(NamedTuple):
    """A pathway's event-driven variables, which its block first brings up to date."""

    last_update: str
    #: For each one's array, the node of its value now, before the spike has acted.
    decayed: dict[str, int]


class Map(NamedTuple):
    """Run a block for each of some elements, in their order. Over a `Queue`, it moves that on."""

    block: Block
    elements: Elements
    traces: Traces | None = None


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
    delays: str  # in seconds: one for all synapses, or one for each
    sources: str  # of each synapse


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


class ListSpikes(NamedTuple):
    """List as `spikes` those of the first `size` that have `fired` in this step, each with its
    `scale` as its amount, and add 1 to their `counts`."""

    fired: str
    scale: str
    size: str
    spikes: str
    counts: str


class Linear(NamedTuple):
    """Static synapses: drive[step + delay + 1, target] += weight × spikes[step, source]."""

    spikes: str
    weights: str  # with their delays, in whichever layout is quickest
    drive: str
    #: If it is given, a spike's adjoint is needed only where this array is not 0.
    only_where: str | None = None


class Transposed(NamedTuple):
    """Add to the adjoint of a pathway's spikes, from that of its drive."""

    pathway: Linear


class WeightGradient(NamedTuple):
    """Add to the adjoint of a pathway's weights and delays, likewise."""

    pathway: Linear


#: The last four work on rows that hold all of a run's steps, and so only in a `Program`.
Operation = (
    Map
    | Threshold
    | Record
    | Push
    | Replay
    | TreeSolve
    | Callback
    | ListSpikes
    | Linear
    | Transposed
    | WeightGradient
)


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
    #: Tells its random numbers from those of the others.
    stream: int = 0
    #: It runs in its clock's last step, and in every so many before.
    every: int = 1


@dataclass
class Plan:
    """In each step, the operations whose clocks are due run in their order."""

    clocks: list[Clock] = field(default_factory=list)
    schedule: list[Scheduled] = field(default_factory=list)
    #: Before a run, these add to its memory the arrays that follow from the others.
    setups: list[Callable[[Memory], None]] = field(default_factory=list)
    #: These run once before the first step, and work out what no step changes.
    prelude: list[Map] = field(default_factory=list)
    #: And these once after the last.
    postlude: list[Map] = field(default_factory=list)
    #: Arrays with a row for each step, which only one operation reads.
    rows: set[str] = field(default_factory=set)
    #: For each array that is another as the step before left it, that other. One operation reads
    #: the first and writes the second, so they can be one array or neighbouring rows of one.
    previous: dict[str, str] = field(default_factory=dict)
    #: Arrays whose arithmetic is in single precision.
    narrow: set[str] = field(default_factory=set)

    @property
    def operations(self) -> list[Operation]:
        """All of them, in their order."""
        return [*self.prelude, *(each.operation for each in self.schedule), *self.postlude]

    @cached_property
    def calls_python(self) -> bool:
        """Whether any operation does."""
        return any(
            isinstance(operation, Callback)
            or (isinstance(operation, Map | Threshold | Record) and operation.block.calls_python)
            for operation in self.operations
        )

    @cached_property
    def writes(self) -> set[str]:
        """The arrays that its steps change, other than the monitors' buffers and the logs."""
        names = {name for clock in self.clocks for name in (clock.t, clock.timestep)}
        return names.union(*(written(each.operation) for each in self.schedule))


def written(operation: Operation) -> set[str]:
    """The arrays that an operation changes, other than a monitor's buffers or a log."""
    match operation:
        case Map(block) | Record(block):
            return block.writes
        case Threshold(block, _, space):
            return block.writes | {space}
        case Push(queue=queue):
            return {queue.ring, queue.counts, queue.cursor}
        case Replay(space=space, played=played):
            return {space, played}
        case TreeSolve(shunts, currents):
            return {shunts, currents}
        case ListSpikes(spikes=spikes, counts=counts):
            return {spikes, counts}
        case Linear(drive=drive):
            return {drive}
        case Transposed(pathway):
            return {adjoint_of(pathway.spikes)}
        case WeightGradient(pathway):
            return {adjoint_of(pathway.weights)}
    return set()


def read(operation: Operation) -> set[str]:
    """The arrays whose values an operation of a `Program` uses."""
    match operation:
        case ListSpikes(fired, scale):
            return {fired, scale}
        case Linear(spikes, weights):
            return {spikes, weights}
        case Transposed(Linear(_, weights, drive, only_where)):
            return {weights, adjoint_of(drive), *([only_where] if only_where else [])}
        case WeightGradient(Linear(spikes, weights, drive)):
            return {spikes, weights, adjoint_of(drive)}
    assert isinstance(operation, Map)
    return set(operation.block.loads.values())


def adjoint_of(array: str) -> str:
    """The name of an array's adjoint, which holds ∂loss/∂array."""
    return f"{array}:adjoint"


class Control:
    """The places in the array by which a run's loop, its operations and Python tell each other.

    A tick is a step of any clock. `STEP` counts those of the clock whose operation is under way,
    from the `FIRST_TICK` on.
    """

    STATUS, POSITION, TICK, FIRST_TICK, LAST_TICK, STEP, KEY, CHECK, CLOCK, LENGTH = range(10)


class Status:
    """Why the loop has returned. `FULL` means that an operation needs room and has done nothing."""

    RUNNING, DONE, PAUSED, PYTHON, FULL, FAILED_CHECK, BAD_EVENT, OUT_OF_BOUNDS = range(8)
