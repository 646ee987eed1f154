"""Engines run a model under a rule. Given the same noise, they all give the same result."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Protocol

from brianlearn import checks
from brianlearn.engines.run import Run
from brianlearn.errors import EngineError, warn
from brianlearn.names import ENGINES, NATIVE, PRECISIONS
from brianlearn.threads import count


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
    **dict.fromkeys(NATIVE, ("native.engine", "NativeEngine")),
}


def create(name: str, runs: Sequence[Run], threads: int | None = None) -> Engine:
    """The engine called `name`, set up for `runs`. It uses no more than so many `threads`."""
    module, kind = _CLASSES[checks.choice("engine", name, ENGINES)]
    engine, most = getattr(import_module(f"{__name__}.{module}"), kind), count(threads)
    return engine(runs, most) if name in NATIVE else engine(runs)


def precision_for(name: str, run: Run, asked: str | None) -> str:
    """A run's precision: the one `asked` for, or by default single for a decoder."""
    if asked is None:
        return "single" if name in NATIVE and run.rule.choice and run.needs_tape else "double"
    if checks.choice("precision", asked, PRECISIONS) == "double":
        return asked
    if checks.choice("engine", name, ENGINES) not in NATIVE:
        raise EngineError(
            f"The {name} engine works in double precision only. Use the native engine for single."
        )
    if run.is_tuned:
        warn(
            "precision: the paper's layers and rules have a kernel of their own, which is faster "
            "than any in single precision. It is used, and works in double."
        )
        return "double"
    return asked
