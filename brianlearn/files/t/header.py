"""Find a table's header, its separator and the meaning of its columns."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from brianlearn.errors import InputError

#: Common names of each column; the first is ours. Each may end in id, index, number and so on.
NAMES = {
    "trial": ["trial", "sweep", "episode"],
    "label": ["label", "class", "condition", "stimulus", "stim", "category"],
    "unit": ["unit", "neuron", "cell", "cluster", "output"],
    "time": ["time", "t", "spiketime", "timestamp", "spike", "onset", "onsettime", "eventtime"],
}
#: Milliseconds in each unit of time.
TIME_UNITS = {"s": 1000.0, "ms": 1.0, "us": 0.001}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millisecond milliseconds",
    "us": "us usec usecs microsecond microseconds",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_ENDING = "(s|id|ids|idx|index|no|nr|num|number|name|label)?"
_SEPARATORS = (",", ";", "\t", "|", " ")
SEARCHED_LINES = 500


class Header(NamedTuple):
    """Where the header is, and what it says."""

    line: int  # from 0
    separator: str  # " " stands for any run of spaces and tabs
    cells: list[str]
    columns: dict[str, int]  # by role


def find_header(
    lines: Sequence[str], name: str, required: Sequence[str], named: Mapping[str, str | None]
) -> Header:
    """The line that names the `required` columns. `named` has the user's name for each role."""
    readings = []
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            cells = split(line, separator)
            found = {role: _candidates(cells, role, named) for role in named}
            score = sum(bool(found[role]) for role in required)
            # A comment may well mention trials, units and times, so of several lines that fit,
            # the header is the one with the fewest words that mean nothing.
            stray = sum(map(bool, cells)) - sum(map(len, found.values()))
            commented = line.lstrip().startswith(("#", "%", "//"))
            prose = stray if separator == " " else 0
            readings.append(((-score, commented, prose, number), separator, cells, found))
        if any(
            rank[:3] == (-len(required), False, 0) for rank, *_ in readings[-len(_SEPARATORS) :]
        ):
            break  # no later line could be better
    (*_, number), separator, cells, found = min(readings, key=lambda reading: reading[0])
    where = f"{name}, line {number + 1}"
    shown = ", ".join(repr(cell[:30]) for cell in cells[:12]) or "nothing"
    for role in named:
        if not found[role] and (role in required or named[role]):
            wanted = repr(named[role]) if named[role] else role
            raise InputError(
                f"{where}: has no {wanted} column (found {shown}). The header should be like "
                f"trial,label,unit,time_ms. Name another column with {_option(role)}."
                + (
                    ""
                    if sum(map(bool, found.values())) > 1
                    else " For one spike train per line, set trains_per_trial (--trains-per-trial)."
                )
            )
        if len(found[role]) > 1:
            rivals = " and ".join(repr(cells[index]) for index in found[role])
            raise InputError(
                f"{where}: {rivals} could each be the {role} column. Choose with {_option(role)}, "
                "or rename one."
            )
    return Header(number, separator, cells, {role: at[0] for role, at in found.items() if at})


def split(line: str, separator: str) -> list[str]:
    """One line's cells, without padding or a comment mark in front."""
    line = re.sub(r"^\s*(#+|%+|//) *(?=[^\W\d])", "", line[:100_000])
    if separator == " ":
        line = re.sub(r" (?=[(\[])", "_", line.replace("\t", " ").strip())  # "time (ms)" is one
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def time_scale(cell: str, option: str | None, where: str) -> float:
    """Milliseconds per unit of the time column. The unit is never guessed."""
    stated, given = _time_words(cell)[1], option and checked_time_unit(option)
    if stated and given and stated != given:
        raise InputError(
            f"{where}: the column {cell!r} is in {stated}, but time_unit (--time-unit) says "
            f"{given}. Leave the option out, or rename the column."
        )
    if not (unit := stated or given):
        raise InputError(
            f"{where}: the column {cell!r} does not say its unit. Set time_unit (--time-unit) to "
            "s, ms or us, or name the column time_ms."
        )
    return TIME_UNITS[unit]


def checked_time_unit(option: object) -> str:
    """The user's spelling of a time unit as one of `TIME_UNITS`."""
    unit = _UNIT_OF.get("".join(_words(str(option))))
    if unit is None:
        raise InputError(f"time_unit (--time-unit): must be s, ms or us (got {option!r})")
    return unit


def _candidates(cells: list[str], role: str, named: Mapping[str, str | None]) -> list[int]:
    if chosen := named[role]:
        exact = [index for index, cell in enumerate(cells) if cell == chosen]
        return exact or [
            k for k, cell in enumerate(cells) if _words(cell) == (_words(chosen) or None)
        ]
    taken = [_words(other) for other in named.values() if other]
    pattern = "|".join(NAMES[role])
    stems = {
        index: _time_words(cell)[0] if role == "time" else "".join(_words(cell))
        for index, cell in enumerate(cells)
        if len(cell) < 60 and _words(cell) not in taken
    }
    ending = "s?" if role == "time" else _ENDING
    fitting = [index for index, stem in stems.items() if re.fullmatch(f"({pattern}){ending}", stem)]
    ours = [index for index in fitting if stems[index] == NAMES[role][0]]
    if role == "time":
        fitting = [index for index in fitting if _time_words(cells[index])[1]] or fitting
        ours = [index for index in ours if _time_words(cells[index])[1] == "ms"]
    return ours or fitting


def _time_words(cell: str) -> tuple[str, str | None]:
    """A time column's name without its unit, and the unit."""
    words = [word for word in _words(cell) if word != "in"]
    if len(words) > 1 and words[-1] in _UNIT_OF:
        return "".join(words[:-1]), _UNIT_OF[words[-1]]
    stem = "".join(words)
    return (stem[:-2], stem[-2:]) if stem.endswith(("timems", "timeus")) else (stem, None)


def _words(cell: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", cell).replace("μ", "u").replace("Μ", "u")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", plain).lower())


def _option(role: str) -> str:
    return f"the option {role}_column (--{role}-column)"
