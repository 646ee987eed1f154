"""Read a recording from whatever kind of file it is."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from brianlearn.errors import InputError
from brianlearn.files.nwb import read_nwb
from brianlearn.files.phy import read_phy
from brianlearn.files.table import Options
from brianlearn.files.tables import read_spike_table
from brianlearn.files.trains import read_trains
from brianlearn.spikes.recording import Recording
from brianlearn.storage import PathLike


def read_spikes(path: PathLike, **options: Any) -> Recording:
    """Read a spike table, a workbook, an NWB file, a Phy folder or one train per line.

    `docs/recordings.md` lists the options for each. Trials and units are sorted by name.
    """
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InputError(
            f"path: must be the name of a file or folder (got a {type(path).__name__})"
        )
    options = {name: value for name, value in options.items() if value is not None}
    kind, reader, known = reader_for(Path(path), options)
    for name in options.keys() - known:
        raise InputError(
            f"{path}: is read as {kind}, which has no option {name}. "
            f"Its options are {', '.join(known)}."
        )
    return reader(Path(path), **options)


def reader_for(
    path: Path, options: Collection[str]
) -> tuple[str, Callable[..., Recording], list[str]]:
    """What kind of thing `path` is, its reader, and that reader's options."""
    reader: Callable[..., Recording]
    if path.is_dir():
        kind, reader = "a Phy folder", read_phy
    elif path.is_file() and path.suffix.lower() == ".nwb":
        kind, reader = "an NWB file", read_nwb
    elif "trains_per_trial" in options:
        kind, reader = "one train per line", read_trains
    else:
        kind, reader = "a table", read_spike_table
    known = list(inspect.signature(reader).parameters)[1:]
    if "options" in known:
        known[-1:] = [field.name for field in fields(Options)]
    return kind, reader, known
