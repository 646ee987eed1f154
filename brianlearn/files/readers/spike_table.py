"""Tables of spikes and of targets, from text files and workbooks."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import ms

from brianlearn.errors import BrianlearnWarning, InputError
from brianlearn.files import excel, table, text
from brianlearn.files.assemble import assemble
from brianlearn.files.table import Options, Table
from brianlearn.spikes.pattern import Spikes
from brianlearn.spikes.recording import Recording
from brianlearn.storage import PathLike


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str], options: Options
) -> Table:
    """The table in a file. In a workbook it is the one sheet that has the `required` columns."""
    data, name, roles = text.read_bytes(path), str(path), [*required, *optional]
    if not excel.is_workbook(data):
        data = text.as_utf8(data, name, options.encoding)
        return table.parse(data, name, required, roles, options)
    sheets, fitting, errors = excel.sheets(data, name), [], []
    for title in sheets if options.sheet is None else sheets.keys() & {options.sheet}:
        try:
            table.locate(sheets[title], f"{name}, sheet {title!r}", required, roles, options)
            fitting.append(title)
        except InputError as error:
            errors.append(error)
    if errors and not fitting:
        raise errors[0]
    if len(fitting) != 1:
        raise InputError(
            f"{name}: has the sheets {', '.join(map(repr, fitting or sheets))}. "
            "Choose one with the option sheet (--sheet)."
        )
    return table.parse(
        sheets[fitting[0]], f"{name}, sheet {fitting[0]!r}", required, roles, options
    )


def read_spike_table(path: Path, **options: Any) -> Recording:
    """One row per spike. A row with no time says that its trial and unit exist."""
    rows = read_table(path, ["trial", "unit", "time"], ["label"], Options(**options))
    trials, units, timed = rows.names["trial"], rows.names["unit"], ~np.isnan(rows.times_ms)
    require_cells(rows, "trial", timed | (units.codes < 0))
    require_cells(rows, "unit", timed)
    for role in ("trial", "unit"):
        _remark_on_strays(rows, role)
    spikes = (trials.codes[timed], units.codes[timed], rows.times_ms[timed])
    return assemble(str(path), spikes, trials.names, units.names, _trial_labels(rows))


def read_targets(path: PathLike, **options: Any) -> dict[str, Spikes]:
    """Each label's target spikes, from a table `label,unit,time_ms`. One output needs no unit."""
    rows = read_table(Path(path), ["label", "time"], ["unit"], Options(**options))
    labels, timed = rows.names["label"], ~np.isnan(rows.times_ms)
    require_cells(rows, "label", np.ones(len(timed), bool))
    outputs, size = np.zeros(len(timed), int), 1
    if "unit" in rows.names:
        require_cells(rows, "unit", timed)
        outputs, size = rows.names["unit"].codes, max(1, len(rows.names["unit"].names))
    targets = {}
    for code, label in enumerate(labels.names):
        own = timed & (labels.codes == code)
        times, indices = np.unique([rows.times_ms[own], outputs[own]], axis=1)
        targets[label] = Spikes(indices, times * ms, size)
    return targets


def require_cells(rows: Table, role: str, needed: Any) -> None:
    """Refuse a row that is `needed` and has an empty cell for `role`."""
    if (empty := needed & (rows.names[role].codes < 0)).any():
        raise InputError(
            f"{rows.place(empty.argmax())}: has no {role}. Fill it in, or remove the row."
        )


def _remark_on_strays(rows: Table, role: str) -> None:
    """A lone NaN or #REF! among numbers is a valid name, but more likely a fault."""
    codes, names = rows.names[role]
    strays = [code for code, name in enumerate(names) if not re.fullmatch("-?[0-9]+", name)]
    if 0 < 10 * len(strays) <= len(names):
        warnings.warn(
            f"{rows.place(int(np.argmax(codes == strays[0])))}: {names[strays[0]]!r} is read as a "
            f"{role} of its own, though nearly all others are numbers. Correct it if it is a slip.",
            BrianlearnWarning,
            stacklevel=2,
        )


def _trial_labels(rows: Table) -> list[str] | None:
    trials, labels = rows.names["trial"], rows.names.get("label")
    if labels is None or not labels.names:
        return None
    given = np.flatnonzero((labels.codes >= 0) & (trials.codes >= 0))
    first = np.full(len(trials.names), len(trials.codes))
    np.minimum.at(first, trials.codes[given], given)
    if (bare := first == len(trials.codes)).any():
        row = int(np.argmax(trials.codes == bare.argmax()))
        raise InputError(
            f"{rows.place(row)}: the trial {trials.names[bare.argmax()]!r} has no label, though "
            "others have. Label it, or remove it."
        )
    own = labels.codes[first]
    if (clash := labels.codes[given] != own[trials.codes[given]]).any():
        row = given[clash.argmax()]
        trial = trials.codes[row]
        raise InputError(
            f"{rows.place(row)}: the trial {trials.names[trial]!r} has two labels, "
            f"{labels.names[own[trial]]!r} and {labels.names[labels.codes[row]]!r}. Give each "
            "trial one label, and trials of different labels different names."
        )
    return [labels.names[code] for code in own]
