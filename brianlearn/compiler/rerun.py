"""A plan that is bound to its arrays once, and is then run from one start after another."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brianlearn.compiler import operations as op
from brianlearn.compiler import queues
from brianlearn.compiler.execution import Execution
from brianlearn.compiler.operations import Memory


class Recorded(NamedTuple):
    """A monitor's array, the array with its number of rows, and the buffer that feeds it."""

    array: str
    rows: str
    buffer: str
    filled: str


class _Watched(Memory):
    """Notes which arrays are looked at."""

    def __init__(self, memory: Memory) -> None:
        super().__init__(memory)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> NDArray[Any]:
        self.read.add(name)
        return super().__getitem__(name)


class Rerun:
    """Binding takes longer than a short run. So new values are copied into the arrays that are
    bound, unless their sizes differ or the plan's setups depend on them.

    It serves one thread. An array that has been in a start must not be changed afterwards.
    """

    def __init__(self, plan: op.Plan, recorded: Sequence[Recorded], single: bool = False) -> None:
        self._plan, self._recorded, self._single = plan, recorded, single
        self._rings = {o.queue.ring: o.queue for o in plan.operations if isinstance(o, op.Push)}
        self._latest: Memory = {}
        #: The arrays of which it has a copy. It shares the others with the start.
        self._own = set(plan.writes)
        self._pieces: dict[str, list[NDArray[Any]]] = {}
        self._ended = False

    def __call__(self, start: Memory, key: int, check: Callable[[], None]) -> Memory:
        """The memory at the end. `check` is called every few hundredths of a second, and may raise
        an error to end the run."""
        changed = {name for name, values in start.items() if values is not self._latest.get(name)}
        reusable, self._ended = self._ended and all(self._fits(n, start) for n in changed), False
        if reusable:
            self._refill(start, changed, key)
        else:
            self._own |= changed if self._latest else set()
            self._bind(start, key)
        self._latest, memory = start, self._memory
        self._pieces = {each.buffer: [] for each in self._recorded}
        while not self._execution.advance():
            check()
        self._drain()
        self._ended = True
        end = start | {name: memory[name].copy() for name in self._plan.writes & start.keys()}
        for name, count, buffer, _ in self._recorded:
            before, new = start[name], np.concatenate(self._pieces.pop(buffer))
            # A state monitor's times come first, and so its number of rows is known.
            rows = end[count][0] - len(before) if before.ndim > 1 else len(new)
            new = new.reshape(rows, *before.shape[1:])
            end[name] = np.concatenate([before, new]) if len(before) else new
            end[count] = np.array([len(end[name])], start[count].dtype)
        return end

    def _fits(self, name: str, start: Memory) -> bool:
        own = name in self._own and name not in self._set_up_from
        return own and start[name].shape == self._memory[name].shape

    def _bind(self, start: Memory, key: int) -> None:
        plan = self._plan
        watched = _Watched(start | {name: start[name].copy() for name in self._own & start.keys()})
        for set_up in plan.setups:
            set_up(watched)
        self._set_up_from, self._memory = set(watched.read), dict(watched)
        self._made = {
            n: self._memory[n].copy() for n in plan.writes & watched.keys() - start.keys()
        }
        ready = replace(plan, setups=[])
        self._execution = Execution(ready, self._memory, key, 0, self._drain, single=self._single)

    def _refill(self, start: Memory, changed: set[str], key: int) -> None:
        for name in changed | (self._plan.writes & start.keys()):
            self._memory[name][...] = start[name]
        for name, values in self._made.items():
            if name in self._rings:
                queues.restore(self._rings[name], self._memory, values)
            else:
                self._memory[name][...] = values
        self._execution.begin_again(key)

    def _drain(self) -> None:
        memory = self._memory
        for each in self._recorded:
            self._pieces[each.buffer].append(memory[each.buffer][: memory[each.filled][0]].copy())
        for each in self._recorded:
            memory[each.filled][0] = 0
