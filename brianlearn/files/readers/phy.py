"""A Kilosort or Phy folder, cut into trials by a table of events."""

import csv
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.arrays import Ints
from brianlearn.errors import BrianlearnWarning, InputError
from brianlearn.files.assemble import Window, assemble, cut, edges
from brianlearn.files.table import Options
from brianlearn.files.tables import read_table, require_cells
from brianlearn.limits import check_limit
from brianlearn.spikes.recording import Recording
from brianlearn.storage import PathLike


def read_phy(
    folder: Path,
    *,
    events: PathLike | None = None,
    window: Window | None = None,
    sample_rate: Quantity | None = None,
    **options: Any,
) -> Recording:
    """Each row of `events` is a trial, of 500 ms by default. Noise clusters are left out."""
    if not (folder / "spike_times.npy").is_file():
        raise InputError(
            f"{folder}: is a folder without Phy's spike_times.npy. Name a spike table in it."
        )
    if events is None:
        raise InputError(
            f"{folder}: a Phy folder has no trials. "
            "Name a table of their times and labels with the "
            "option events (--events)."
        )
    curated = (folder / "spike_clusters.npy").is_file()
    samples = _integers(folder / "spike_times.npy")
    clusters = _integers(folder / ("spike_clusters.npy" if curated else "spike_templates.npy"))
    if len(samples) != len(clusters):
        raise InputError(
            f"{folder}: has {len(samples):,} spike times but {len(clusters):,} spikes' clusters. "
            "Save it again from Phy."
        )
    rate = (
        _sample_rate(folder)
        if sample_rate is None
        else checks.quantity("sample_rate", sample_rate, "Hz", above=0)
    )
    if (noise := np.isin(clusters, _noise_clusters(folder))).any():
        warnings.warn(
            f"{folder}: left out {noise.sum():,} spikes of {len(set(clusters[noise]))} clusters "
            "marked as noise.",
            BrianlearnWarning,
            stacklevel=2,
        )
    names, units = np.unique(clusters[~noise], return_inverse=True)

    rows = read_table(Path(events), ["time"], ["trial", "label"], Options(**options))
    if (untimed := np.isnan(rows.times_ms)).any():
        raise InputError(
            f"{rows.place(int(untimed.argmax()))}: has no time. Fill it in, or remove the row."
        )
    given: dict[str, Any] = {"trial": range(len(untimed)), "label": None}
    for role, column in rows.names.items():
        require_cells(rows, role, ~untimed)
        given[role] = [column.names[code] for code in column.codes]
    span = edges(rows.times_ms, window or (0 * ms, 500 * ms))
    spikes = cut(str(folder), units, samples[~noise] / rate * 1000, rows.times_ms, *span)
    return assemble(str(folder), spikes, given["trial"], list(names), given["label"])


def _integers(path: Path) -> Ints:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header can fail in many ways
        raise InputError(f"{path}: is missing or damaged ({error}). Copy it again.") from error
    check_limit("spikes", values.size, str(path), "Keep fewer clusters.")
    if values.dtype.kind not in "iu":
        raise InputError(
            f"{path}: must hold whole numbers (got {values.dtype}). Save it again from Phy."
        )
    return np.array(values, np.int64).ravel()


def _sample_rate(folder: Path) -> float:
    """params.py is a program, so it is searched and never run."""
    path = folder / "params.py"
    text = path.read_text(errors="replace") if path.is_file() else ""
    found = re.search(r"(?m)^sample_rate\s*=\s*([1-9]\d*\.?\d*(?:e\+?\d+)?)\s*(#.*)?$", text)
    if not found:
        raise InputError(
            f"{path}: gives no sample_rate. Set the option sample_rate (--sample-rate)."
        )
    return float(found[1])


def _noise_clusters(folder: Path) -> list[int]:
    path = folder / "cluster_group.tsv"
    lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
    rows = csv.reader(lines, delimiter="\t")
    return [int(row[0]) for row in rows if row[1:2] == ["noise"] and row[0].isdecimal()]
