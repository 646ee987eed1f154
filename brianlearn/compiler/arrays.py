"""Names in memory for Brian2's variables, constants and timed arrays, and their present values."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import TimedArray
from brian2.core.variables import ArrayVariable, Constant, Variable
from numpy.typing import NDArray

from brianlearn.compiler.operations import Memory


class Arrays:
    """Each thing gets a name when it is first met."""

    def __init__(self) -> None:
        self.variables: dict[str, ArrayVariable] = {}
        #: The constants and timed arrays of namespaces, by the name in the code and then by the
        #: name of the object whose code it is.
        self.externals: dict[str, dict[str, str]] = defaultdict(dict)
        #: What stands behind each name.
        self.sources: dict[str, Variable | TimedArray] = {}
        self._getters: dict[str, Callable[[], Any]] = {}
        self._names: dict[object, str] = {}

    def variable(self, variable: Variable) -> str:
        """The name of a stored variable, or of one of Brian2's own constants such as N."""
        wanted = f"{getattr(variable.owner, 'name', '')}.{variable.name}"
        name = self._named(id(variable), wanted, variable, variable.get_value)
        if isinstance(variable, ArrayVariable):
            self.variables[name] = variable
        return name

    def constant(self, group: Any, constant: Constant) -> str:
        """The name of a constant that a group's code takes from a namespace."""
        name = constant.name

        def present() -> Any:
            own: Any = (getattr(group, "namespace", None) or {}).get(name)
            number = isinstance(own, float | int | np.number | np.ndarray) and not np.ndim(own)
            return np.array([float(own if number else constant.value)])

        found = self._named((group.name, name), f"{group.name}.{name}", constant, present)
        self.externals[name][group.name] = found
        return found

    def timed_array(self, group: Any, name: str, array: TimedArray) -> str:
        """The name of a timed array's values, as [row × columns + column]."""
        found = self._named(id(array), name, array, lambda: np.ravel(array.values))
        self.externals[name][group.name] = found
        return found

    def value(self, name: str) -> NDArray[Any]:
        """The array as it is now. That of a variable is Brian2's own, and no copy."""
        return np.atleast_1d(self._getters[name]())

    def memory(self) -> Memory:
        """All arrays as they are now."""
        return {name: self.value(name) for name in self._getters}

    def _named(self, key: object, name: str, source: Any, getter: Callable[[], Any]) -> str:
        if key not in self._names:
            while name in self._getters:
                name += "'"
            self._names[key], self._getters[name], self.sources[name] = name, getter, source
        return self._names[key]
