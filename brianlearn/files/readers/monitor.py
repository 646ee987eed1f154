"""The spikes of a Brian2 simulation as a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, SpikeMonitor, ms

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.files.assemble import assemble, cut, edges
from brianlearn.spikes.recording import Recording


def from_monitor(
    monitor: SpikeMonitor,
    onsets: Quantity = 0 * ms,
    *,
    duration: Quantity = 500 * ms,
    labels: Sequence[Any] | None = None,
) -> Recording:
    """One trial of `duration` from each of the `onsets`."""
    checks.instance("monitor", monitor, SpikeMonitor)
    if not monitor.record:
        raise InputError("monitor: has kept no spike times. Create it with record=True.")
    zeros, name = np.ravel(checks.quantities("onsets", onsets, "ms")), "The monitor"
    times = 1000 * np.asarray(monitor.t_[:])
    spikes = cut(name, np.asarray(monitor.i[:]), times, zeros, *edges(zeros, (0 * ms, duration)))
    return assemble(name, spikes, range(len(zeros)), range(len(monitor.source)), labels)
