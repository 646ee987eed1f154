"""The errors and warnings that brianlearn raises on purpose."""

import sys
import warnings
from collections.abc import Sequence


class BrianlearnError(Exception):
    """A problem that the user can put right. The message says how."""


class InputError(BrianlearnError, ValueError):
    """An argument or a file is not usable."""


class EngineError(BrianlearnError, RuntimeError):
    """An engine cannot do what was asked of it."""


class TrainingError(BrianlearnError, RuntimeError):
    """Training cannot go on."""


class BrianlearnWarning(UserWarning):
    """Work goes on, but not quite as the user may expect."""


def warn(message: str) -> None:
    """Raise a `BrianlearnWarning` that points to the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("brianlearn."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BrianlearnWarning, stacklevel=level)


def some(names: Sequence[object], most: int = 5) -> str:
    """The first few names, for a message."""
    return ", ".join(repr(str(name)[:60]) for name in names[:most]) + ", ..." * (len(names) > most)
