"""Text with one spike train on each line."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.files import text, times
from brianlearn.files.assemble import assemble
from brianlearn.files.header import TIME_UNITS, checked_time_unit
from brianlearn.spikes.recording import Recording


def read_trains(
    path: Path,
    *,
    trains_per_trial: int,
    time_unit: str | None = None,
    labels: Sequence[Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Each `trains_per_trial` lines are a trial's units. A blank line is a silent unit."""
    units = checks.whole("trains_per_trial", trains_per_trial)
    if time_unit is None:
        raise InputError(
            f"{path}: does not say its time unit. Set time_unit (--time-unit) to s, ms or us."
        )
    scale = TIME_UNITS[checked_time_unit(time_unit)]
    content = text.as_utf8(text.read_bytes(path), str(path), encoding).decode()
    lines = pd.Series(content.removesuffix("\n").split("\n"), dtype=object)
    lines = lines[~lines.str.lstrip().str.startswith("#")]
    if len(lines) % units:
        raise InputError(
            f"{path}: has {len(lines)} trains, which do not make whole trials of {units}. Check "
            "trains_per_trial (--trains-per-trial); a blank line counts as a silent train."
        )

    def place(row: int) -> str:
        return f"{path}, line {lines.index[train[row]] + 1}"

    mark = decimal and checks.choice("decimal (--decimal)", decimal, (".", ","))
    if not mark and (doubt := lines.str.fullmatch(r"[^.]*\d,\d+[\s;]+-?\d[^.]*")).any():
        raise InputError(
            f"{path}, line {doubt.idxmax() + 1}: its commas may mark decimals or separate spikes. "
            "Name the decimal mark with the option decimal (--decimal)."
        )
    found = lines.reset_index(drop=True).str.findall(r"[^\s;]+" if mark == "," else r"[^\s;,]+")
    cells = found.explode().dropna()
    train = cells.index.to_numpy(np.int64)
    values = times.parse(cells.reset_index(drop=True).astype(str), mark or ".", place)
    spikes = (train // units, train % units, values * scale)
    return assemble(str(path), spikes, range(len(lines) // units), range(units), labels)
