"""A plan at work on one memory: machine code, and Python where the loop returns to it."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brianlearn.arrays import Ints
from brianlearn.compiled.machine import Call, Program, once
from brianlearn.compiler import interpreter, queues
from brianlearn.compiler import operations as op
from brianlearn.compiler.blocks import ELEMENT, POSITION, Block
from brianlearn.compiler.llvm import kernels
from brianlearn.compiler.llvm.schedule import Clocks, Steps, run_steps
from brianlearn.compiler.operations import Control, Memory, Plan, Status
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
    must empty the monitors' buffers, and `call` is given each `Callback`'s function to call.

    It notes which clocks were due in up to `remembered` ticks. One that `reverses` another goes
    back through those.
    """

    def __init__(
        self,
        plan: Plan,
        memory: Memory,
        key: int,
        tick: int,
        drain: Callable[[], None] = lambda: None,
        call: Callable[[Callable[[], None]], None] = lambda function: function(),
        profile: bool = False,
        single: bool = False,
        remembered: int = 0,
        reverses: "Execution | None" = None,
    ) -> None:
        self._plan, self._memory, self._drain, self._call = plan, memory, drain, call
        #: If it is to `profile`, the seconds that each object has taken.
        self.seconds: dict[str, float] = defaultdict(float)
        self._profile, self._stretch = profile, 1
        self._control = control = np.zeros(Control.LENGTH, np.int64)
        control[[Control.POSITION, Control.KEY]] = -1, key
        self._direction = -1 if reverses else 1
        for set_up in plan.setups:
            set_up(memory)
        self._narrow = {n for n, array in memory.items() if single and array.dtype == np.float32}
        for operation in plan.prelude:
            interpreter.perform(operation, memory, control, 0)
        count = len(plan.schedule)
        self._calls: list[Call | None] = [None] * count
        self._words, self._addresses = [np.zeros(0)] * count, np.zeros(count, np.int64)
        for position, each in enumerate(plan.schedule):
            # An adjoint goes only where the operation that it reverses has been.
            if isinstance(each.operation, op.Map | op.Threshold | op.Record) and not reverses:
                check_indices(each.name, each.operation.block, each.operation.elements, memory)
            self._bind(position)
        addresses = [[memory[n].ctypes.data if n else 0 for n in clock] for clock in plan.clocks]
        t, timestep, end, dt, times = np.array(addresses, np.int64).reshape(-1, 5).T.copy()
        self._first: Ints = reverses._first if reverses else np.zeros_like(t)
        self._due: Ints = (
            reverses._due if reverses else np.zeros((remembered + 1, len(t)), np.int64)
        )
        owners, every = (
            np.array([(e.clock, e.every) for e in plan.schedule], np.int64).reshape(-1, 2).T.copy()
        )
        pitch = len(t) if len(self._due) > 1 else 0
        clocks = Clocks(t, timestep, end, dt, times, self._first, len(t))
        steps = Steps(self._addresses, owners, every, count, self._due, pitch)
        self._loop = Program(once(run_steps(control, clocks, steps, backwards=bool(reverses))))
        if not reverses:
            self.restart(tick)

    def postlude(self) -> None:
        """Run that of the plan."""
        for operation in self._plan.postlude:
            interpreter.perform(operation, self._memory, self._control, 0)

    def restart(self, tick: int) -> None:
        """Take the memory for that of this tick, and count the rows of arrays from here."""
        self._control[[Control.FIRST_TICK, Control.TICK]] = tick
        self._first[:] = [self._memory[clock.timestep][0] for clock in self._plan.clocks]

    def begin_again(self, key: int) -> None:
        """After a run that came to its end: take the memory for the start of another."""
        self._control[Control.KEY] = key
        for operation in self._plan.prelude:
            interpreter.perform(operation, self._memory, self._control, 0)
        self.restart(0)

    def take_over(self, reversed_: "Execution") -> None:
        """Get ready to go back through what the other has run since it was restarted."""
        shared = [Control.FIRST_TICK, Control.TICK, Control.KEY]
        self._control[shared] = reversed_._control[shared]

    def steps(self, clock: int) -> int:
        """How many a clock has made since the restart."""
        return int(self._memory[self._plan.clocks[clock].timestep][0] - self._first[clock])

    @property
    def tick(self) -> int:
        """The number of steps so far, from the one that it began with."""
        return int(self._control[Control.TICK])

    @property
    def now(self) -> float:
        """The time of the step that is under way, or that comes next."""
        return float(self._memory[self._plan.clocks[self._control[Control.CLOCK]].t][0])

    def advance(self, limit: int | None = None) -> bool:
        """Run whole steps for a moment, but not past the tick `limit`. Returns whether the clocks
        have come to their end."""
        if not self._plan.clocks:
            return True
        control, started, first = self._control, time.perf_counter(), self.tick
        ticks = self._stretch if limit is None else min(self._stretch, abs(limit - first))
        control[Control.LAST_TICK] = first + self._direction * ticks
        while True:
            control[Control.STATUS] = Status.RUNNING
            self._loop()
            if control[Control.STATUS] in (Status.DONE, Status.PAUSED):
                break
            self._attend(int(control[Control.POSITION]))
        wanted = abs(self.tick - first) * _STRETCH / (time.perf_counter() - started)
        self._stretch = int(min(max(wanted, 1), 16 * self._stretch))
        return bool(control[Control.STATUS] == Status.DONE)

    def run_to(self, limit: int) -> bool:
        """Advance to a tick, or until a log is full. Returns as `advance` does."""
        while not (ended := self.advance(limit)):
            if self.tick == limit or self._control[Control.LAST_TICK] < 0:
                break
        return ended

    def pause(self) -> None:
        """From a callback: have `advance` return once this step is complete."""
        self._control[Control.LAST_TICK] = -1

    def _bind(self, position: int) -> None:
        (_, _, operation, stream, _), call = self._plan.schedule[position], None
        if not mode.interpreted:
            call = kernels.bind(
                operation, self._memory, self._control, stream, mode.checked, self._narrow
            )
        self._calls[position] = call
        if call and not self._profile:
            self._words[position] = np.array(call.words, np.int64)
            self._addresses[position] = self._words[position].ctypes.data

    def _attend(self, position: int) -> None:
        """Do what the operation at which the loop has stopped needs of Python."""
        control, (name, _, operation, stream, _) = self._control, self._plan.schedule[position]
        if control[Control.STATUS] == Status.PYTHON:
            control[Control.STATUS], started = Status.RUNNING, time.perf_counter()
            if isinstance(operation, op.Callback):
                self._call(operation.function)
            elif call := self._calls[position]:
                call()
            else:
                interpreter.perform(operation, self._memory, control, stream)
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


def check_indices(name: str, block: Block, elements: op.Elements, memory: Memory) -> None:
    """Machine code checks only the indices that can change. These are all the others."""
    match elements:
        case op.Logging(source):
            return check_indices(name, block, source, memory)
        case op.All():
            ends = np.array([0, size - 1] if (size := op.most(elements, memory)) else [])
        case op.Events(space):
            ends = np.array([0, len(memory[space]) - 2] if len(memory[space]) > 1 else [])
        case _:
            ends = memory[elements[0]]
    graph = block.graph
    for array, index in block.accesses:
        operation, arguments = graph.nodes[index]
        taped = memory[block.name_of(array)].ndim == 2 or arguments == (POSITION,)
        if taped or (graph.varies[index] and not len(ends)):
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
