"""What monitors record in one run, gathered from their buffers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from brianlearn.compiler import operations as op
from brianlearn.compiler.operations import Memory, Plan


class Recorded(NamedTuple):
    """A monitor's array, the array with its number of rows, and the buffer that feeds it."""

    array: str
    rows: str
    buffer: str
    filled: str


def foreseen(plan: Plan, start: Memory) -> dict[str, int]:
    """How many entries will go through each buffer that does not depend on events."""
    found: dict[str, int] = {}
    for _, number, operation, *_ in plan.schedule:
        if isinstance(operation, op.Record) and isinstance(operation.elements, op.Listed | op.All):
            clock, elements = plan.clocks[number], operation.elements
            steps = max(0, int(start[clock.end][0] - start[clock.timestep][0]))
            row = op.most(elements, start) if elements[0] in start else 1
            found |= dict.fromkeys(operation.buffers, steps * row)
    return found


class Records:
    """Empties the buffers of a plan in its `memory`. What they held is kept from `begin` to `take`,
    and at other times dropped."""

    def __init__(self, plan: Plan, memory: Memory) -> None:
        self._plan, self._memory = plan, memory
        self._records = [each for each in plan.operations if isinstance(each, op.Record)]
        self._kept: Memory = {}

    def begin(self, spare: Memory | None = None) -> None:
        """At the start of a run. `spare` has arrays from an earlier one that nothing uses any more,
        since fresh memory takes as long to get as to fill."""
        self._kept = {}
        self.drain()
        lengths, names = foreseen(self._plan, self._memory), self._buffers()
        self._kept = {n: np.empty(lengths.get(n, 0), self._memory[n].dtype) for n in names}
        self._kept |= {name: own for name, own in (spare or {}).items() if name in self._kept}
        self._lengths = dict.fromkeys(names, 0)

    def drain(self) -> None:
        """Make room in the buffers."""
        for record in self._records:
            filled = self._memory[record.filled]
            for name in record.buffers if self._kept else ():
                first, end = self._lengths[name], self._lengths[name] + int(filled[0])
                if end > len(self._kept[name]):
                    self._kept[name] = np.pad(
                        self._kept[name][:first], (0, max(end - first, first))
                    )
                self._kept[name][first:end] = self._memory[name][: end - first]
                self._lengths[name] = end
            filled[0] = 0

    def take(self) -> Memory:
        """All that has gone through each buffer."""
        self.drain()
        kept, self._kept = self._kept, {}
        return {name: values[: self._lengths[name]] for name, values in kept.items()}

    def _buffers(self) -> list[str]:
        return [name for record in self._records for name in record.buffers]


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
