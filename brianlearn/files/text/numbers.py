"""Numbers as people write them, with either decimal mark."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from brianlearn.arrays import Floats
from brianlearn.errors import InputError

#: How programs write a number that is missing.
MISSING = ["", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "#N/A", "<NA>", "None", "null", "NULL"]


def decimal_mark(cells: pd.Series, separator: str, place: Callable[[int], str]) -> str | None:
    """Whether the cells use "." or ",", if either. Refuses if they might be thousands instead."""
    cells = cells.str.replace("[\\s\u00a0\u202f']", "", regex=True)
    for mark, other in (",.", ".,"):
        marked = cells[cells.str.contains(mark, regex=False)]
        grouped = marked.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+")
        if marked.str.fullmatch(rf"[+-]?[\d{other}]*{re.escape(mark)}\d*([eE][+-]?\d+)?")[
            ~grouped
        ].any():
            return mark
        if (
            grouped.any()
            and (mark == "," or separator == ";")
            and not cells.str.contains(other, regex=False).any()
        ):
            row = grouped.idxmax()
            raise InputError(
                f"{place(row)}: in {marked[row]!r} the {mark!r} may mark decimals or thousands. "
                "Name the decimal mark with the option decimal (--decimal)."
            )
    return "." if cells.str.contains(".", regex=False).any() else None


def parse(cells: pd.Series, mark: str, place: Callable[[int], str], kind: str = "time") -> Floats:
    """Finite numbers, and NaN for empty cells. Any `kind` but a spike's time may be missing."""
    cells = cells.str.strip()
    if kind != "time":
        cells = cells.mask(cells.isin(MISSING), "")
    plain, other = cells.str.replace("\u2212", "-"), "," if mark == "." else "."
    grouped = plain.str.fullmatch(
        rf"[+-]?[1-9]\d{{0,2}}([{other} \u00a0\u202f']\d{{3}})+([{mark}]\d*)?"
    )
    plain = plain.mask(
        grouped, plain[grouped].str.replace(f"[{other} \u00a0\u202f']", "", regex=True)
    )
    plain = plain.str.replace(other, "?").str.replace(mark, ".")
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(float)
    if (wrong := ~np.isfinite(numbers) & (cells != "").to_numpy()).any():
        row = cells.index[wrong.argmax()]
        raise InputError(
            f"{place(row)}: the {kind} {cells[row][:40]!r} is not a finite number with the decimal "
            f"mark {mark!r}. Correct it, or leave it empty if there was none."
        )
    return numbers
