"""The names of trials, units and labels, made independent of how a file was saved."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from brianlearn.arrays import Ints

#: Text that a spreadsheet would run as a formula, and text that merely looks escaped.
FORMULA = re.compile(r"'*(?![+-]?\d+\.?\d*([eE][+-]?\d+)?\Z)[=+\-@\t\r]")


class Names(NamedTuple):
    """Row k is called `names[codes[k]]`; −1 stands for an empty cell."""

    codes: Ints
    names: list[str]


def clean(name: Any) -> str:
    """A name without padding, the `.0` of a whole number, or a quote before a formula."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    text = unicodedata.normalize("NFC", text.strip())
    if text.startswith("'") and FORMULA.match(text):
        text = text[1:]
    if re.fullmatch(r"-?\d\.\d{6,}e\+\d\d", text) and float(text).is_integer():  # NumPy's savetxt
        return str(int(float(text)))
    return re.sub(r"\A(-?\d+)[.,]0+\Z", r"\1", text)


def in_order(names: Iterable[str]) -> list[str]:
    """The different names, with unit2 before unit10."""

    def key(name: str) -> tuple[list[Any], str]:
        pieces = re.split(r"([0-9]{1,18})", name)
        return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], name

    return sorted(set(names), key=key)


def coded(codes: Any, spellings: Iterable[Any]) -> Names:
    """Rows that index `spellings`, as rows that index the clean names in order."""
    cleaned = [clean(spelling) for spelling in spellings]
    used = np.bincount(codes[codes >= 0], minlength=len(cleaned)) > 0
    names = in_order(name for name, in_use in zip(cleaned, used, strict=True) if name and in_use)
    place = {name: index for index, name in enumerate(names)}
    return Names(np.array([*(place.get(name, -1) for name in cleaned), -1])[codes], names)
