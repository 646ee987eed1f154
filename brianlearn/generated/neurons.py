"""What all threads share of a group: its formulas, and the parameters that they take."""

import math
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from brian2 import volt

from brianlearn.arrays import Floats, aligned, whole
from brianlearn.compiled import moves
from brianlearn.compiled.machine import Call, Program, lanes_of, once
from brianlearn.errors import EngineError
from brianlearn.generated.step import Code, Credit, Port, Shape, step_for
from brianlearn.generated.vectors import Formula, Place, Rows
from brianlearn.model.group import Group
from brianlearn.model.statements import statements

_GENERATING = threading.Lock()  # all groups of one kind of neuron share its graph
_WIDEST_SINGLE = 1e30  # of its 10³⁸, which leaves room for what this multiplies


def read_unit(group: Group, variable: str) -> float:
    """Potentials are kept in mV, and anything else in SI units."""
    return 1e-3 if group.dynamics.dimensions(variable) is volt.dim else 1.0


def port_of(adds: Mapping[str, Any]) -> tuple[Port, float]:
    """The proportions of what a spike adds; and the first amount, which multiplies the weights."""
    first = next((float(amount) for amount in adds.values() if float(amount)), 1.0)
    return tuple((name, float(amount) / first) for name, amount in adds.items()), first


class Neurons:
    """Rows are padded to whole vectors, with copies of the first neurons. `learned` has the
    parameters that change, and `read` names the variable that counts as the potential."""

    def __init__(
        self,
        group: Group,
        dt: float,
        read: str,
        learned: dict[str, Floats],
        real: Any,
        smooth: bool,
    ) -> None:
        self.group, self.size, self.learned, self.real = group, group.size, learned, real
        self.width = whole(group.size, max(moves.TILE, lanes_of(real)))
        self.ports = list(dict.fromkeys(port_of(group.adds(each))[0] for each in group.connections))
        shape = Shape(
            tuple(self.ports),
            tuple(each.variable for each in group.background),
            read,
            read_unit(group, read),
            group.dynamics.read_as_tested,
            real is np.float32,
            smooth,
        )
        # The surrogate's gain keeps the credit per ms the same at any time step.
        self._values: dict[str, Any] = {"dt": dt, "bl_gain": min(1, 1000 * dt), "N": group.size}
        self._values |= {f"bl_background_{k}": b.weight for k, b in enumerate(group.background)}
        self._values["i"] = np.arange(group.size)
        with _GENERATING:
            self.step = step = step_for(statements(group.dynamics), shape)
            for k, pair in enumerate(step.margins()):
                first, reset = (np.abs(m).mean() for m in step.graph.evaluate([*pair], self._value))
                width = np.fmax(first, reset / 2)
                self._values[f"bl_width_{k}"] = width if 0 < width < math.inf else 1.0
            if real is np.float32:
                self._check_range()
        self._learned = {name: self.row(name) for name in learned}
        self._derived: dict[tuple[Formula, float], tuple[dict[Place, Rows], Call]] = {}
        self._taking = [
            moves.gather(row, np.arange(self.width) % self.size % len(own), own, 1.0, self.width)
            for row, own in zip(self._learned.values(), learned.values(), strict=True)
        ]

    def row(self, name: str) -> Floats:
        """A parameter, or a variable's start."""
        row = aligned(self.width)
        row[:] = np.resize(self._value(name), self.width)
        return row

    def code(self, potential: bool = False, credit: Credit | None = None) -> Code:
        """The step; or given a `credit`, its adjoint."""
        with _GENERATING:
            return self.step.backward(credit) if credit else self.step.forward(potential)

    def chance(self) -> Code:
        """What works out the chance of a spike, from the state after a step."""
        with _GENERATING:
            return self.step.chance()

    def derived(self, formula: Formula, sharpness: float) -> dict[Place, Rows]:
        """The rows that a code's `derived` fills, in double precision. They are kept up to date."""
        if (formula, sharpness) not in self._derived:
            self._values["bl_sharpness"] = sharpness
            rows = {
                at: Rows(aligned(self.width, dtype=float if node in formula.exact else self.real))
                for at, node in formula.stores
            }
            for at in formula.loads.values():
                known = at.name in self.learned
                rows[at] = Rows(self._learned[at.name] if known else self.row(at.name))
            call = formula.call([rows[at] for at in formula.places], self.width, np.float64)
            Program(once(*self._taking, call))()
            self._derived[formula, sharpness] = rows, call
        return self._derived[formula, sharpness][0]

    def refresh(self) -> list[Call]:
        """Take on the parameters as they are now."""
        return [*self._taking, *(call for _, call in self._derived.values() if self.learned)]

    def _check_range(self) -> None:
        """Brian2 may split exp(a + b) into a huge factor and a tiny one."""
        for values in self.step.graph.evaluate(self.step.beside_exponentials(), self._value):
            sizes = np.abs(values[np.isfinite(values) & (values != 0)])
            if len(extreme := sizes[(sizes > _WIDEST_SINGLE) | (sizes < 1 / _WIDEST_SINGLE)]):
                raise EngineError(
                    f"precision: the step of {self.group.name} has exponentials and a factor of "
                    f"{extreme[0]:.0e}, which may leave the range of single precision. Use double."
                )

    def _value(self, name: str) -> Any:
        if name.startswith("@"):
            return 0.0
        return self._values[name] if name in self._values else self.group.value(name)
