"""The keys by which users give values to a run and read its results, and checks of the values."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import brian2 as b2
import numpy as np
from brian2.core.variables import ArrayVariable
from numpy.typing import NDArray

from brianlearn import checks
from brianlearn.compiler.arrays import Arrays
from brianlearn.compiler.operations import Memory
from brianlearn.errors import InputError, some, warn
from brianlearn.spikes.pattern import Spikes

_MONITORS = b2.StateMonitor, b2.EventMonitor, b2.PopulationRateMonitor


class Names:
    """Making one gives every stored variable of the objects a place among the `arrays`."""

    def __init__(
        self, objects: Sequence[Any], arrays: Arrays, namespace: Mapping[str, Any]
    ) -> None:
        self.arrays, self._objects = arrays, {each.name: each for each in objects}
        #: For each "object.variable", its name in memory.
        self.stored: dict[str, str] = {}
        for each in objects:
            if isinstance(each, b2.Synapses) and "pre" in each._synaptic_updaters:
                self.stored[f"{each.name}.delay"] = arrays.variable(each.pre.variables["delay"])
            for name, variable in getattr(each, "variables", {}).items():
                if name.startswith("_") or not isinstance(variable, ArrayVariable):
                    continue
                whole = name == variable.name or each.variables.indices[name] == "_idx"
                if whole and variable.owner.name == each.name:
                    self.stored[f"{each.name}.{name}"] = arrays.variable(variable)
        #: For each key of a constant or a timed array, its names in memory.
        self._externals: dict[str, list[str]] = {}
        for name, users in arrays.externals.items():
            self._externals[name] = list(users.values())
            self._externals |= {f"{user}.{name}": [found] for user, found in users.items()}
        #: The constants that were also given to a group as its refractory period, with that group.
        self._used_up = {
            found: user
            for name, users in arrays.externals.items()
            for user, found in users.items()
            if _is_refractory_period(name, self._objects.get(user), namespace)
        }
        self._generators = {
            each.name: each for each in objects if isinstance(each, b2.SpikeGeneratorGroup)
        }

    def replacements(self, values: Mapping[str, Any] | None, memory: Memory) -> Memory:
        """The arrays that take the place of some in `memory`."""
        if not isinstance(values, Mapping | None):
            raise InputError(
                "values: must be a dict such as {'cells.gL': 12*nS} "
                f"(got {type(values).__name__})"
            )
        replaced: Memory = {}
        for key, value in (values or {}).items():
            if key in self._generators:
                found = self._spikes(self._generators[key], value)
            elif key in self.stored:
                found = {self.stored[key]: self._variable(key, value, memory)}
            elif key in self._externals:
                found = self._external(key, value, memory)
            else:
                raise self.unknown(key, [*self.stored, *self._externals, *self._generators])
            if found.keys() & replaced.keys():
                raise InputError(f"{key}: is also given under another key. Leave one out.")
            replaced |= found
        return replaced

    def unknown(self, key: Any, known: Sequence[str]) -> InputError:
        """The error for a key that is not one of the `known`."""
        name, _, part = str(key).partition(".")
        variable = getattr(self._objects.get(name), "variables", {}).get(part)
        close = [each for each in known if each.endswith(f".{key}")]
        if variable is not None and not isinstance(variable, ArrayVariable):
            fix = "It is not stored. A subexpression can be recorded with a StateMonitor."
        elif variable is not None and variable.owner.name != name:
            fix = f"It stands for {variable.owner.name}.{variable.name}."
        elif close := close or get_close_matches(str(key), known):
            fix = f"Did you mean {some(close)}?"
        else:
            fix = (
                "A key is 'object.variable' for a stored variable of a whole group, or for a value "
                "the name of a constant that the equations use."
            )
        return InputError(f"{key!r}: is not a key of this simulation. {fix}")

    def _variable(self, key: str, value: Any, memory: Memory) -> NDArray[Any]:
        variable, present = self.arrays.variables[self.stored[key]], memory[self.stored[key]]
        if variable.read_only or isinstance(self._objects[key.partition(".")[0]], _MONITORS):
            raise InputError(f"{key}: is read-only. Change it in the network itself.")
        numbers = _numbers(key, value, variable.dim, present.shape)
        if present.dtype.kind != "f":
            with np.errstate(invalid="ignore"):
                wrong = numbers[numbers.astype(present.dtype) != numbers]
            if wrong.size:
                raise InputError(f"{key}: must fit its type, {present.dtype} (got {wrong[0]:g})")
        return numbers.astype(present.dtype)

    def _external(self, key: str, value: Any, memory: Memory) -> Memory:
        names = self._externals[key]
        first, *others = (self.arrays.sources[name] for name in names)
        if not all(
            type(other) is type(first)
            and other.dim == first.dim
            and np.array_equal(memory[name], memory[names[0]])
            for other, name in zip(others, names[1:], strict=True)
        ):
            users = [f"{user}.{key}" for user in self.arrays.externals[key]]
            raise InputError(f"{key}: has several meanings. Use one of {some(users)}.")
        for name in self._used_up.keys() & names:
            warn(
                f"{key}: changes in the equations, but the refractory period of "
                f"{self._used_up[name]} stays. To change both, write refractory={first.name!r}."
            )
        if not isinstance(first, b2.TimedArray):
            return dict.fromkeys(names, _numbers(key, value, first.dim, (1,)))
        if isinstance(value, b2.TimedArray):
            if value.dt != first.dt:
                raise InputError(
                    f"{key}: must keep its dt of {1000 * first.dt:g} ms "
                    f"(got {1000 * value.dt:g} ms)"
                )
            value = b2.Quantity(value.values, dim=value.dim)
        return dict.fromkeys(names, _numbers(key, value, first.dim, first.values.shape).ravel())

    def _spikes(self, generator: Any, spikes: Any) -> Memory:
        name = generator.name
        checks.instance(name, spikes, Spikes)
        if spikes.size != len(generator):
            raise InputError(f"{name}: needs Spikes of size {len(generator)} (got {spikes.size})")
        times = spikes.times_ms / 1000
        order = np.lexsort((spikes.indices, np.floor(times / generator.clock.dt_ + 1e-3)))
        return {
            self.stored[f"{name}.spike_time"]: times[order],
            self.stored[f"{name}.neuron_index"]: spikes.indices[order].astype(np.int32),
        }


def _is_refractory_period(name: str, group: Any, namespace: Mapping[str, Any]) -> bool:
    period = getattr(group, "_refractory", None)
    if not isinstance(period, b2.Quantity):
        return False
    return period is (group.namespace or {}).get(name, namespace.get(name))


def _numbers(key: str, value: Any, dim: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """One value for all, or an array of that shape, without its units."""
    try:
        if isinstance(value, b2.core.variables.VariableView):
            value = value[:]
        given = b2.Quantity(value, dtype=float) if not isinstance(value, str | None) else None
    except (TypeError, ValueError, b2.DimensionMismatchError):
        given = None
    if given is None:
        raise InputError(f"{key}: must be a number or an array of them (got {value!r:.60})")
    if given.dim != dim:
        wanted, got = (b2.get_unit(d) if not d.is_dimensionless else 1 for d in (dim, given.dim))
        raise InputError(f"{key}: must have the units of {wanted!r} (got those of {got!r})")
    numbers = np.asarray(given)
    if numbers.shape not in ((), shape):
        wanted = "one value" + f", or have the shape {shape}" * (shape != (1,))
        raise InputError(f"{key}: must be {wanted} (got the shape {numbers.shape})")
    if not np.isfinite(numbers).all():
        raise InputError(f"{key}: must be finite (got {numbers[~np.isfinite(numbers)][0]})")
    return np.array(np.broadcast_to(numbers, shape))
