"""Read the columns of a delimited table."""

import collections
import contextlib
import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from brianlearn import checks
from brianlearn.arrays import Floats
from brianlearn.errors import InputError
from brianlearn.files import header as headers
from brianlearn.files import times
from brianlearn.files.header import Header
from brianlearn.files.names import Names, coded
from brianlearn.limits import check_limit

_SAMPLE = 5000  # rows that are looked at as text before the fast parser is tried
_MOST_COLUMNS = 2000


@dataclass(frozen=True, kw_only=True)
class Options:
    """What settles a table that is unusual or ambiguous."""

    trial_column: str | None = None
    label_column: str | None = None
    unit_column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Table(NamedTuple):
    """The rows that are not blank."""

    times_ms: Floats  # NaN where the cell is empty
    names: dict[str, Names]  # by role
    place: Callable[[int], str]  # a row's file and line, for messages


def locate(
    text: bytes, name: str, required: Sequence[str], roles: Sequence[str], options: Options
) -> Header:
    """The header of a table with the `required` columns, and perhaps the other `roles`."""
    lines = text[:1_000_000].decode(errors="ignore").split("\n")[: headers.SEARCHED_LINES]
    named = {role: getattr(options, f"{role}_column") for role in roles}
    return headers.find_header(lines, name, required, named)


def parse(
    text: bytes, name: str, required: Sequence[str], roles: Sequence[str], options: Options
) -> Table:
    """The table in `text`, which is UTF-8 with plain line feeds."""
    header = locate(text, name, required, roles, options)
    time_cell = header.cells[header.columns["time"]]
    scale = headers.time_scale(time_cell, options.time_unit, f"{name}, line {header.line + 1}")
    body = _Body(b"".join(text.split(b"\n", header.line + 1)[header.line + 1 :]), name, header)
    sample = body.read(str, nrows=_SAMPLE)
    if _has_row_names(sample, len(header.cells)):
        shifted = {role: column + 1 for role, column in header.columns.items()}
        body.header = header = header._replace(cells=["", *header.cells], columns=shifted)

    time = header.columns["time"]
    given = options.decimal and checks.choice("decimal (--decimal)", options.decimal, (".", ","))
    try:
        mark = given or times.decimal_mark(sample[time], header.separator, body.place)
        frame = body.read(float, decimal=mark, na_values={time: [""]})
        values = frame[time].to_numpy(float)
        if np.isinf(values).any() or sample[time].str.contains("(?i)true|false").any():
            raise ValueError
    except ValueError:  # something unusual: go through every time as text, to mend it or name it
        frame = body.read(str)
        cells = frame[time].mask(_comments(frame), "")
        mark = given or times.decimal_mark(cells, header.separator, body.place)
        values = times.parse(cells, mark, body.place)
    frame = frame[~_comments(frame)]
    values = values[frame.index]

    def names(column: int) -> Names:
        return coded(frame[column].cat.codes.to_numpy(), frame[column].cat.categories)

    for column in frame.columns[frame.columns >= len(header.cells)]:
        if (filled := names(column).codes >= 0).any():
            raise InputError(
                f"{body.place(frame.index[filled.argmax()])}: has more values than the header's "
                f"{len(header.cells)} columns. Put quotes around any name or number that contains "
                "the separator."
            )
    columns = {role: names(column) for role, column in header.columns.items() if role != "time"}
    kept = np.any([~np.isnan(values), *(each.codes >= 0 for each in columns.values())], axis=0)
    if not kept.any():
        raise InputError(f"{name}: has a header but no rows. Add a row for each spike.")
    body.check_last_line()
    rows, values = frame.index.to_numpy()[kept], values[kept]
    if (huge := np.abs(values) > 1e15).any():
        raise InputError(
            f"{body.place(rows[huge.argmax()])}: "
            f"the time {values[huge][0]:g} is impossibly large. Correct it."
        )
    columns = {role: Names(each.codes[kept], each.names) for role, each in columns.items()}
    return Table(np.round(values * scale, 6), columns, lambda row: body.place(rows[row]))


def _has_row_names(sample: pd.DataFrame, width: int) -> bool:
    """R and pandas can write an index column that the header leaves out."""
    rows = sample[sample[0] != ""]
    if width not in rows or len(rows) < 2:
        return False
    return bool(
        (rows[width] != "").all() and rows[0].is_unique and rows[0].str.fullmatch(r"\d+").all()
    )


def _comments(frame: pd.DataFrame) -> pd.Series:
    """Rows that begin with # and have nothing in their other columns."""
    first = frame[0]
    marked = first.isin([cell for cell in first.unique() if str(cell).startswith("#")])
    others = frame[marked].drop(columns=0).astype(object)
    marked[marked] = (others.isna() | (others == "")).all(axis=1)
    return marked


class _Body:
    """The lines below the header."""

    def __init__(self, text: bytes, name: str, header: Header) -> None:
        self.name, self.header = name, header
        if header.separator == " ":  # so that one character separates, as in any other table
            text = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]{2,}|\t", b" ", text))
        self.text = text
        codes = np.frombuffer(text + b"\n", np.uint8)
        ends = np.flatnonzero(codes == 10)
        check_limit("spikes", len(ends), name, "Split it, or keep only the window that you need.")
        separators = np.searchsorted(np.flatnonzero(codes == ord(header.separator)), ends)
        counts = np.diff(separators, prepend=0)
        self.width = max(len(header.cells), int(counts.max()) + 1) + 1
        if self.width > _MOST_COLUMNS:
            raise InputError(
                f"{name}, line {header.line + 2 + counts.argmax()}: "
                f"has more than {_MOST_COLUMNS:,} "
                "columns. A spike table has one row for each spike."
            )

    def read(self, time_type: type, **options: Any) -> pd.DataFrame:
        """Columns by number: times as `time_type`, and names as categories."""
        header, sampling = self.header, "nrows" in options
        wanted = {0, *header.columns.values(), *range(len(header.cells), self.width)}
        types: dict[int, Any] = dict.fromkeys(
            range(self.width) if sampling else wanted, str if sampling else "category"
        )
        types[header.columns["time"]] = time_type
        # A header of our own, as wide as the widest line, keeps pandas from guessing an index.
        numbers = header.separator.join(map(str, range(self.width))).encode()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                frame = pd.read_csv(
                    io.BytesIO(numbers + b"\n" + self.text),
                    sep=header.separator,
                    header=0,
                    names=range(self.width),
                    usecols=sorted(types),
                    dtype=types,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=header.separator != " ",
                    **options,
                )
        except pd.errors.ParserError as error:
            row = re.search(r"starting at row (\d+)", str(error))
            where = self.place(int(row[1]) - 1) if row else self.name
            raise InputError(
                f"{where}: a quote is never closed, or the file is cut off. Mend it."
            ) from error
        texts = [column for column, kind in types.items() if kind is str]
        frame[texts] = frame[texts].fillna("")
        return frame

    def place(self, row: int) -> str:
        """The line on which a row begins. A quoted name may span lines."""
        before = row
        if b'"' in self.text:
            lines = io.TextIOWrapper(io.BytesIO(self.text), "utf-8")
            reader = csv.reader(lines, delimiter=self.header.separator, skipinitialspace=True)
            with contextlib.suppress(csv.Error):
                collections.deque(islice(reader, row), maxlen=0)
                before = reader.line_num
        return f"{self.name}, line {self.header.line + 2 + before}"

    def check_last_line(self) -> None:
        """A last line with no end and too few cells was cut off."""
        last = self.text[self.text.rfind(b"\n") + 1 :].decode()
        cells = headers.split(last, self.header.separator)
        if (
            any(cells)
            and len(cells) <= max(self.header.columns.values())
            and not last.startswith("#")
        ):
            line = self.header.line + 2 + self.text.count(b"\n")
            raise InputError(
                f"{self.name}, line {line}: stops short, so the file seems cut off. Copy it again."
            )
