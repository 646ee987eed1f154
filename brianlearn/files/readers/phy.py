"""A Kilosort or Phy folder."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from brianlearn import checks, lazy_units
from brianlearn.errors import InputError
from brianlearn.files.content import opening
from brianlearn.files.names import Coder, clean
from brianlearn.files.options import RATE_ADVICE, USUAL_RATE, Options, Unclear, option
from brianlearn.files.source import CHUNK, Chunks, Facts, Source

_IDS = ("cluster_id", "id", "cluster", "unit_id")


def read(folder: Path, options: Options) -> Source:
    """The spikes, and what the folder's tables say about their clusters."""
    curated = (folder / "spike_clusters.npy").is_file()
    samples = _integers(folder / "spike_times.npy")
    clusters = _integers(folder / ("spike_clusters.npy" if curated else "spike_templates.npy"))
    if len(samples) != len(clusters):
        raise InputError(
            f"{folder}: has {len(samples):,} spike times but {len(clusters):,} spikes' clusters. "
            "Save it again from Phy."
        )
    given = options.sample_rate
    rate = (
        _rate(folder, options)
        if given is None
        else checks.quantity("sample_rate", given, "Hz", above=0)
    )
    spikes, coder = Chunks(str(folder)), Coder(str(folder), "units")
    spikes.expect(len(samples))
    for first in range(0, len(samples), CHUNK):
        part = slice(first, first + CHUNK)
        spikes.add(None, coder(clusters[part]), samples[part] / rate * 1000)
    units = Facts.of(f"{folder}: its clusters", coder.names, _columns(folder, coder.names))
    return Source(str(folder), spikes, units, noun="clusters", sample_rate=rate * lazy_units.Hz)


def _integers(path: Path) -> Any:
    with opening(path, "a NumPy file"):
        values = np.load(path, mmap_mode="r", allow_pickle=False).reshape(-1)
    if values.dtype.kind not in "iuf" or (values.dtype.kind == "f" and (values[:CHUNK] % 1).any()):
        raise InputError(
            f"{path}: must hold whole numbers, as Phy writes them (got {values.dtype}). For times "
            f"in seconds, set {option('variable')} to spike_times."
        )
    return np.asarray(values)


def _rate(folder: Path, options: Options) -> float:
    """params.py is a program, so it is searched and never run."""
    path = folder / "params.py"
    text = path.read_text(errors="replace") if path.is_file() else ""
    found = re.search(r"(?m)^sample_rate\s*=\s*([1-9]\d*\.?\d*(?:e\+?\d+)?)\s*(#.*)?$", text)
    if not found:
        trials = f" For trials, name a table of their times in {option('events')}."
        raise Unclear(
            f"{path}: {'gives no sample_rate' if text else 'is missing'}. {RATE_ADVICE}"
            + trials * (options.events is None),
            sample_rate=USUAL_RATE,
        )
    return float(found[1])


def _columns(folder: Path, clusters: list[str]) -> dict[str, list[str]]:
    """Phy has a table for each column, which overrides the summary in cluster_info."""
    tables = [*folder.glob("cluster_*.csv"), *folder.glob("cluster_*.tsv")]
    columns: dict[str, dict[str, str]] = {}
    for path in sorted(tables, key=lambda path: (path.stem != "cluster_info", path.suffix)):
        with opening(path, "a table"):
            lines = path.read_text("utf-8-sig", errors="replace").splitlines() or [""]
            header, *rows = csv.reader(lines, delimiter="\t" if "\t" in lines[0] else ",")
        header = [name.strip() for name in header]
        key = next((header.index(name) for name in _IDS if name in header), 0)
        others = {k: name for k, name in enumerate(header) if k != key and name}
        if path.stem.startswith("cluster_group") and others and "group" not in header:
            others[min(others)] = "group"  # Kilosort starts it as a copy of its own labels
        for k, name in others.items():
            values = {clean(row[key]): row[k] for row in rows if len(row) > max(k, key)}
            columns.setdefault(name, {}).update(values)
    return {name: [own.get(each, "") for each in clusters] for name, own in columns.items()}
