"""Plain arrays: their types, read-only copies, and times on the grid of steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def read_only(values: Any, dtype: type) -> NDArray[Any]:
    """A copy that nobody can change."""
    copy: NDArray[Any] = np.array(values, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy


def step_of(times: Any, dt: float) -> Ints:
    """The step that holds each time. The margin keeps 0.3 / 0.1 from falling into step 2."""
    return np.floor(np.asarray(times) / dt + 1e-6).astype(np.int64)


def nearest_steps(durations: Any, dt: float) -> Ints:
    """Durations as whole numbers of steps."""
    return np.floor(np.asarray(durations) / dt + 0.5).astype(np.int64)
