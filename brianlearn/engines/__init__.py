"""Engines run a model under a rule. Given the same noise, they all give the same result."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Protocol

from brianlearn import checks
from brianlearn.engines.run import Run
from brianlearn.names import ENGINES


class Engine(Protocol):
    """Moves runs forward together. What it cannot do, it refuses with an `EngineError`."""

    def prepare(self) -> None:
        """Compile whatever can be compiled ahead of the first episode."""

    def advance(self, episodes: int, between: Callable[[int], bool]) -> float:
        """Run `episodes` more, and return the seconds that the episodes alone took.

        `between(episodes so far)` is called often, between episodes, and returns True to stop.
        """


_CLASSES = {
    "brian2": ("brian.runtime", "RuntimeEngine"),
    "standalone": ("brian.standalone", "StandaloneEngine"),
    "numba": ("kernel.engine", "KernelEngine"),
}


def create(name: str, runs: Sequence[Run]) -> Engine:
    """The engine called `name`, set up for `runs`."""
    module, kind = _CLASSES[checks.choice("engine", name, ENGINES)]
    return getattr(import_module(f"{__name__}.{module}"), kind)(runs)
