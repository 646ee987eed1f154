"""A plan that is run from one start after another, with its monitors' records."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brianlearn.compiler.execution import Execution
from brianlearn.compiler.operations import Memory, Plan
from brianlearn.compiler.reloading import Reloading


class Recorded(NamedTuple):
    """A monitor's array, the array with its number of rows, and the buffer that feeds it."""

    array: str
    rows: str
    buffer: str
    filled: str


class Rerun:
    """It serves one thread, and is bound to its arrays again only where `Reloading` needs that."""

    def __init__(self, plan: Plan, recorded: Sequence[Recorded], single: bool = False) -> None:
        self._plan, self._recorded, self._single = plan, recorded, single
        self._arrays, self._ended = Reloading(plan), False
        self._pieces: dict[str, list[NDArray[Any]]] = {}

    def __call__(self, start: Memory, key: int, check: Callable[[], None]) -> Memory:
        """The memory at the end. `check` is called every few hundredths of a second, and may raise
        an error to end the run."""
        return with_records(*self.apart(start, key, check), self._recorded)

    def apart(self, start: Memory, key: int, check: Callable[[], None]) -> tuple[Memory, Memory]:
        """The memory at the end but for the records, and all that has gone through each buffer."""
        reuse, self._ended = self._ended, False
        if self._arrays.load(start, reuse):
            self._execution.begin_again(key)
        else:
            ready, memory = replace(self._plan, setups=[]), self._arrays.memory
            self._execution: Execution = Execution(
                ready, memory, key, 0, self._drain, single=self._single
            )
        self._pieces = {each.buffer: [] for each in self._recorded}
        while not self._execution.advance():
            check()
        self._drain()
        self._ended, memory = True, self._arrays.memory
        end = start | {name: memory[name].copy() for name in self._plan.writes & start.keys()}
        return end, {name: np.concatenate(self._pieces.pop(name)) for name in list(self._pieces)}

    def _drain(self) -> None:
        memory = self._arrays.memory
        for each in self._recorded:
            self._pieces[each.buffer].append(memory[each.buffer][: memory[each.filled][0]].copy())
        for each in self._recorded:
            memory[each.filled][0] = 0


def with_records(end: Memory, buffers: Memory, recorded: Sequence[Recorded]) -> Memory:
    """Add what has gone through the buffers to the monitors' arrays."""
    for name, count, buffer, _ in recorded:
        before, new = end[name], buffers[buffer]
        # A state monitor's times come first, and so its number of rows is known.
        rows = end[count][0] - len(before) if before.ndim > 1 else len(new)
        new = new.reshape(rows, *before.shape[1:])
        end[name] = np.concatenate([before, new]) if len(before) else new
        end[count] = np.array([len(end[name])], end[count].dtype)
    return end
