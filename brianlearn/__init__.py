"""Train multilayer networks of noisy spiking neurons to fire precisely timed spikes.

The public names are those in `__init__.pyi`. Each loads at its first use, because importing Brian2
takes seconds and installs its own handlers for logging, exceptions and Ctrl-C.
"""

import signal
import sys
import threading
from importlib import import_module
from typing import Any

import lazy_loader

__version__ = "0.1.0"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_IMPORTING = threading.Lock()


def _import_brian_off_the_main_thread() -> None:
    """Brian2 sets its handler for Ctrl-C as it is imported, which only the main thread may do."""
    with _IMPORTING:
        if threading.current_thread() is threading.main_thread() or "brian2" in sys.modules:
            return
        usual = signal.signal

        def from_main_only(*arguments: Any) -> Any:
            return (
                usual(*arguments) if threading.current_thread() is threading.main_thread() else None
            )

        signal.signal = from_main_only  # type: ignore[assignment]
        try:
            import_module("brian2")
        finally:
            signal.signal = usual


def __getattr__(name: str) -> Any:
    if name in __all__:
        _import_brian_off_the_main_thread()
    return _load(name)


_import_brian_off_the_main_thread()
