"""Put spikes that were read together as a recording."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.arrays import Floats, Ints
from brianlearn.errors import BrianlearnWarning, InputError
from brianlearn.files.names import clean, in_order
from brianlearn.limits import check_limit
from brianlearn.spikes.pattern import Spikes
from brianlearn.spikes.recording import Recording

Window = tuple[Quantity, Quantity]


def assemble(
    source: str,
    spikes: tuple[Ints, Ints, Floats],
    trials: Sequence[Any],
    units: Sequence[Any],
    labels: Sequence[Any] | None,
) -> Recording:
    """`spikes` holds each spike's trial, unit and time in ms. Trials and units are put in order."""
    for kind, names in (("trials", trials), ("units", units)):
        check_limit(kind, len(names), source, f"Check that the right column is read as the {kind}.")
        if not len(names):
            raise InputError(f"{source}: has no {kind}. Check that it is the right recording.")
    if labels is not None and len(labels) != len(trials):
        raise InputError(f"labels: needs one for each of {len(trials)} trials (got {len(labels)})")
    if not np.isfinite(spikes[2]).all():
        raise InputError(f"{source}: has a spike time that is not a finite number. Remove it.")
    (trials, trial_rank), (units, unit_rank) = (
        _ranked(source, "trials", trials),
        _ranked(source, "units", units),
    )
    trial = trial_rank[spikes[0]]
    order = np.argsort(trial, kind="stable")
    edges = np.cumsum(np.bincount(trial, minlength=len(trials)))[:-1]
    patterns = [
        Spikes(unit_rank[spikes[1][rows]], np.round(spikes[2][rows], 6) * ms, len(units))
        for rows in np.split(order, edges)
    ]
    if labels is not None:
        labels = [clean(labels[index]) for index in np.argsort(trial_rank)]
    return Recording(patterns, trials, units, labels)


def cut(
    source: str, units: Ints, times: Floats, zeros: Floats, begins: Floats, ends: Floats
) -> tuple[Ints, Ints, Floats]:
    """Cut a continuous recording into trials from `begins` to `ends`, timed from `zeros`, in ms."""
    for values, what in ((times, "spike time"), (np.array([zeros, begins, ends]), "trial time")):
        if not np.isfinite(values).all():
            raise InputError(f"{source}: has a {what} that is not a finite number. Remove it.")
    order = np.argsort(times, kind="stable")
    # The margin keeps a spike that is exactly on an edge from crossing it by rounding.
    firsts, lasts = (np.searchsorted(times[order], edge - 5e-7) for edge in (begins, ends))
    counts = np.maximum(0, lasts - firsts)
    check_limit("spikes", counts.sum(), source, "Use a shorter window or fewer trials.")
    trial = np.repeat(np.arange(len(zeros)), counts)
    chosen = order[np.arange(len(trial)) + (firsts - np.cumsum(counts) + counts)[trial]]
    if unused := len(times) - np.count_nonzero(np.bincount(chosen)):
        if unused == len(times):
            raise InputError(
                f"{source}: none of the {unused:,} spikes falls within a trial. Check the trials' "
                "times, their unit and the window."
            )
        warnings.warn(
            f"{source}: left out {unused:,} spikes outside the trials.",
            BrianlearnWarning,
            stacklevel=2,
        )
    return trial, units[chosen], times[chosen] - zeros[trial]


def edges(zeros: Floats, window: Window) -> tuple[Floats, Floats]:
    """Where each trial begins and ends, for a window of (start, duration)."""
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise InputError(
            f"window: must be (start, duration), such as (0*ms, 500*ms) (got {window!r})"
        )
    begins = zeros + checks.quantity("The window's start", window[0], "ms")
    return begins, begins + checks.quantity("The window's duration", window[1], "ms", above=0)


def _ranked(source: str, kind: str, names: Sequence[Any]) -> tuple[list[str], Ints]:
    cleaned = [clean(name) for name in names]
    checks.distinct(f"{source}: {kind}", cleaned)
    place = {name: index for index, name in enumerate(in_order(cleaned))}
    return list(place), np.array([place[name] for name in cleaned], np.int64)
