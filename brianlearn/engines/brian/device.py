"""Borrow Brian2's global device, and put the user's back."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from brian2 import get_device

_devices: Any = import_module("brian2.devices.device")  # `brian2.devices.device` is also a proxy


@contextmanager
def using(device: Any) -> Iterator[None]:
    """Make `device` the active one for a while.

    `set_device` and `reset_device` would activate the user's device anew, and for a standalone
    device that queues code in the user's project. Swapping the reference leaves it untouched.
    """
    users = get_device()
    _devices.active_device = device
    try:
        yield
    finally:
        _devices.active_device = users


def runtime() -> Any:
    """Brian2's runtime device."""
    return _devices.runtime_device
