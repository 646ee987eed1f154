"""A plan at work on one memory: machine code, and Python where the loop returns to it."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brianlearn.compiled.machine import Call, Program, once
from brianlearn.compiler import interpreter, queues
from brianlearn.compiler import operations as op
from brianlearn.compiler.llvm import kernels
from brianlearn.compiler.llvm.schedule import Clocks, run_steps
from brianlearn.compiler.operations import ELEMENT, Control, Memory, Plan, Status
from brianlearn.errors import EngineError

#: Seconds between returns to Python: rare enough to cost nothing, often enough for Ctrl-C.
_STRETCH = 0.02


@dataclass
class Mode:
    """How all plans are run. Tests change it."""

    checked: bool = False  # whether machine code checks every access to an array
    interpreted: bool = False  # whether NumPy does the work in its place


mode = Mode()


class Execution:
    """`key` and `tick`, the number of steps that have used it, decide the random numbers. `drain`
    must empty the monitors' buffers, and `call` is given each `Callback`'s function to call."""

    def __init__(
        self,
        plan: Plan,
        memory: Memory,
        key: int,
        tick: int,
        drain: Callable[[], None],
        call: Callable[[Callable[[], None]], None] = lambda function: function(),
        profile: bool = False,
        single: bool = False,
    ) -> None:
        self._plan, self._memory, self._drain, self._call = plan, memory, drain, call
        #: If it is to `profile`, the seconds that each object has taken.
        self.seconds: dict[str, float] = defaultdict(float)
        self._profile, self._single, self._stretch = profile, single, 1
        self._control = control = np.zeros(Control.LENGTH, np.int64)
        control[[Control.POSITION, Control.KEY, Control.TICK]] = -1, key, tick
        for set_up in plan.setups:
            set_up(memory)
        count = len(plan.schedule)
        self._calls: list[Call | None] = [None] * count
        self._words, self._addresses = [np.zeros(0)] * count, np.zeros(count, np.int64)
        for position, (name, _, operation) in enumerate(plan.schedule):
            if isinstance(operation, op.Map | op.Threshold | op.Record):
                _check_indices(name, operation.block, operation.elements, memory)
            self._bind(position)
        addresses = [[memory[n].ctypes.data if n else 0 for n in clock] for clock in plan.clocks]
        t, timestep, end, dt, times = np.array(addresses, np.int64).reshape(-1, 5).T.copy()
        clocks = Clocks(t, timestep, end, dt, times, np.zeros_like(t), len(t))
        owners = np.array([each.clock for each in plan.schedule], np.int64)
        self._loop = Program(once(run_steps(control, clocks, self._addresses, owners, count)))

    @property
    def tick(self) -> int:
        """The number of steps so far, from the one that it began with."""
        return int(self._control[Control.TICK])

    @property
    def now(self) -> float:
        """The time of the step that is under way, or that comes next."""
        return float(self._memory[self._plan.clocks[self._control[Control.CLOCK]].t][0])

    def advance(self) -> bool:
        """Run whole steps for a moment. Returns whether the clocks have come to their end."""
        if not self._plan.clocks:
            return True
        control, started = self._control, time.perf_counter()
        control[Control.LAST_TICK] = self.tick + self._stretch
        while True:
            control[Control.STATUS] = Status.RUNNING
            self._loop()
            if control[Control.STATUS] in (Status.DONE, Status.PAUSED):
                break
            self._attend(int(control[Control.POSITION]))
        wanted = self._stretch * _STRETCH / (time.perf_counter() - started)
        self._stretch = int(min(max(wanted, 1), 16 * self._stretch))
        return bool(control[Control.STATUS] == Status.DONE)

    def pause(self) -> None:
        """From a callback: have `advance` return once this step is complete."""
        self._control[Control.LAST_TICK] = 0

    def _bind(self, position: int) -> None:
        operation, call = self._plan.schedule[position].operation, None
        if not mode.interpreted:
            call = kernels.bind(
                operation, self._memory, self._control, position, mode.checked, self._single
            )
        self._calls[position] = call
        if call and not self._profile:
            self._words[position] = np.array(call.words, np.int64)
            self._addresses[position] = self._words[position].ctypes.data

    def _attend(self, position: int) -> None:
        """Do what the operation at which the loop has stopped needs of Python."""
        control, (name, _, operation) = self._control, self._plan.schedule[position]
        if control[Control.STATUS] == Status.PYTHON:
            control[Control.STATUS], started = Status.RUNNING, time.perf_counter()
            if isinstance(operation, op.Callback):
                self._call(operation.function)
            elif call := self._calls[position]:
                call()
            else:
                interpreter.perform(operation, self._memory, control, position)
            self.seconds[name] += time.perf_counter() - started
        match control[Control.STATUS], operation:
            case Status.RUNNING, _:
                control[Control.POSITION] += 1
            case Status.FULL, op.Push(queue=queue):
                queues.grow(queue, self._memory)
                for each in (position, position + 1):  # its delivery comes next
                    self._bind(each)
            case Status.FULL, _:
                self._drain()
            case Status.FAILED_CHECK, op.Map(block) | op.Threshold(block) | op.Record(block):
                raise block.checks[control[Control.CHECK]][1]
            case Status.BAD_EVENT, _:
                raise IndexError(f"{name}: its list of events has an index that is out of range.")
            case _:
                raise EngineError(f"{name}: its machine code went outside an array.")


def _check_indices(name: str, block: op.Block, elements: op.Elements, memory: Memory) -> None:
    """Machine code checks only the indices that can change. These are all the others."""
    match elements:
        case op.All(size):
            ends = np.array([0, memory[size][0] - 1] if memory[size][0] else [])
        case op.Events(space):
            ends = np.array([0, len(memory[space]) - 2] if len(memory[space]) > 1 else [])
        case _:
            ends = memory[elements[0]]
    graph = block.graph
    for array, index in block.accesses:
        operation, arguments = graph.nodes[index]
        if graph.varies[index] and not len(ends):
            continue
        if operation == "load":
            indices = memory[block.name_of(arguments[0])]
        else:  # 0 is where an index that fails its check leads
            indices = ends if arguments == (ELEMENT,) else np.zeros(1)
        length = len(memory[block.name_of(array)])
        if len(indices) and not 0 <= indices.min() <= indices.max() < length:
            raise IndexError(
                f"{name}: has indices from {indices.min():g} to {indices.max():g} for "
                f"{block.name_of(array)}, which has {length} entries."
            )
