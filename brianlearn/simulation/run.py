"""What one run of a `Simulation` leaves."""

from collections.abc import Iterator, Mapping
from typing import Any

import brian2 as b2
import numpy as np

from brianlearn.compiler.operations import Memory
from brianlearn.errors import InputError, some
from brianlearn.simulation.names import Names


class _UnknownKey(InputError, KeyError):
    __str__ = InputError.__str__


class Run(Mapping[str, Any]):
    """The state at the end of a run, and what the monitors recorded.

    ``run["cells.v"]`` is what ``cells.v[:]`` would be after Brian2's own run, with its units. The
    key is the name of a Brian2 object, a dot, and one of its stored variables. A state monitor's
    values are indexed ``[neuron, time]``. ``list(run)`` gives all keys.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, names: Names, memory: Memory) -> None:
        self._names = names
        self._arrays = {key: memory[name] for key, name in names.stored.items()}

    def __getitem__(self, key: str) -> Any:
        if key not in self._arrays:
            raise _UnknownKey(*self._names.unknown(key, list(self)).args)
        variable = self._names.arrays.variables[self._names.stored[key]]
        values = self._arrays[key].T.copy()
        values = values[0] if variable.scalar else values
        return values if variable.dim.is_dimensionless else b2.Quantity(values, dim=variable.dim)

    def _not_finite(self, start: Memory) -> list[str]:
        """The keys of the variables that were finite at the `start`, and are not now."""
        before = {key: start[name] for key, name in self._names.stored.items()}
        changed = (key for key, values in self._arrays.items() if values is not before[key])
        return [
            key
            for key in changed
            if not np.isfinite(self._arrays[key]).all() and np.isfinite(before[key]).all()
        ]

    def __contains__(self, key: object) -> bool:
        return key in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"<Run of {some(list(dict.fromkeys(key.partition('.')[0] for key in self)))}>"
