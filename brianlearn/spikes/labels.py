"""Labels that are numbers, although they are kept as text."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from brianlearn.errors import some

Name = TypeVar("Name")

#: A dash after a letter or a digit is a hyphen, and no sign.
_NUMBER = re.compile(
    r"((?:(?<![^\W_])[+\-−])?(?:[0-9]+(?:[.,][0-9]+)?|(?<!\w)\.[0-9]+)(?:[eE][+\-]?[0-9]+)?)"
)


def in_order(labels: Iterable[Name]) -> list[Name]:
    """The distinct labels as they are shown: -45 before 0.25, 0.5 and 135, and reach2 before
    reach10. A model numbers its classes by their text instead, as stored ones rely on."""

    def key(label: Name) -> tuple[list[Any], str]:
        pieces: list[Any] = _NUMBER.split(str(label))
        pieces[1::2] = (float(n.replace("−", "-").replace(",", ".")) for n in pieces[1::2])
        return pieces, str(label)

    return sorted(dict.fromkeys(labels), key=key)


def not_classes(labels: Sequence[str | int]) -> str | None:
    """Why these labels are not those of classes, if most of them occur once, and what to do."""
    counts = Counter(labels)
    lone = sum(count == 1 for count in counts.values())
    if lone < 5 or 4 * lone < len(counts):
        return None
    found = (
        f"{len(labels):,} trials have {len(counts):,} different labels ({some(list(counts), 3)})"
    )
    if sum(bool(_NUMBER.fullmatch(str(label))) for label in counts) < 0.9 * len(counts):
        if 2 * lone < len(labels):
            return None
        return f"{found}, which look like names. Choose a column of classes (--label-column)."
    return (
        f"{found}, which look like a continuous quantity, and a decoder tells classes apart. Cut "
        "the values into a few ranges, such as by pandas.qcut(values, 4, labels=False). Put those "
        "in a column and name it with label_column (--label-column), or make them the labels of "
        "the Recording or Task."
    )
