"""Neurodata Without Borders files: the units table, cut by the trials table."""

from pathlib import Path
from typing import Any

import numpy as np

from brianlearn.errors import InputError
from brianlearn.extras import require
from brianlearn.files.assemble import Window, assemble, cut, edges
from brianlearn.files.header import NAMES
from brianlearn.limits import check_limit
from brianlearn.spikes.recording import Recording


def read_nwb(
    path: Path,
    *,
    label_column: str | None = None,
    unit_column: str | None = None,
    align: str = "start_time",
    window: Window | None = None,
) -> Recording:
    """Times count from the trials' column `align`. Without a window, a trial is start to stop."""
    pynwb = require("pynwb", "nwb", "Reading an NWB file")
    try:
        with pynwb.NWBHDF5IO(str(path), "r") as file:
            content = file.read()
            return _read(
                str(path), content.units, content.trials, label_column, unit_column, align, window
            )
    except InputError:
        raise
    except Exception as error:  # h5py, hdmf and pynwb each have their own ways to fail
        raise InputError(
            f"{path}: is not an NWB file, or is damaged ({error}). Copy it again."
        ) from error


def _read(
    name: str,
    units: Any,
    trials: Any,
    label_column: str | None,
    unit_column: str | None,
    align: str,
    window: Window | None,
) -> Recording:
    if units is None or trials is None or "spike_times" not in units.colnames:
        raise InputError(
            f"{name}: needs a trials table, and a units table with spike_times. Add them."
        )

    def column(table: Any, wanted: str, option: str) -> Any:
        if wanted not in table.colnames:
            raise InputError(
                f"{name}: its {table.name} have no column {wanted!r}. Set {option} to one of "
                f"{', '.join(table.colnames)}."
            )
        return table[wanted][:]

    if label_column is None:
        likely = [each for each in trials.colnames if each.lower() in NAMES["label"]]
        if len(likely) > 1 and "label" not in likely:
            raise InputError(
                f"{name}: the trials' {' and '.join(likely)} could each be the label. "
                "Choose with the option label_column (--label-column)."
            )
        label_column = "label" if "label" in likely else next(iter(likely), None)
    labels = column(trials, label_column, "label_column (--label-column)") if label_column else None
    unit_column = unit_column or ("unit_name" if "unit_name" in units.colnames else None)
    names = (
        column(units, unit_column, "unit_column (--unit-column)") if unit_column else units.id[:]
    )

    zeros, starts, stops = (
        1000 * np.asarray(column(trials, each, "align (--align)"), float)
        for each in (align, "start_time", "stop_time")
    )
    check_limit("spikes", len(units.spike_times), name, "Keep fewer units.")
    counts = np.diff(units.spike_times_index.data[:].astype(np.int64), prepend=0)
    owners, times = (
        np.repeat(np.arange(len(counts)), counts),
        1000 * np.asarray(units.spike_times.data[:], float),
    )
    spikes = cut(name, owners, times, zeros, *(edges(zeros, window) if window else (starts, stops)))
    return assemble(name, spikes, trials.id[:], names, labels)
