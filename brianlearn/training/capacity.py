"""How many patterns a rule can learn."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from brianlearn import checks
from brianlearn.errors import InputError


class Capacity(NamedTuple):
    """The most patterns that were learned (0 if none were), and the score of each count tried."""

    patterns: int
    scores: dict[int, float]


def capacity(
    score: Callable[[int], float], counts: Sequence[int], *, criterion: float = 0.9
) -> Capacity:
    """The largest of `counts` at which `score(patterns)` is above `criterion`.

    `score` trains on that many patterns and returns the share that was learned, for one run or as
    a mean. It is taken to fall as patterns are added, so the search bisects, and gallops up from
    the small end first because small counts are the cheap ones.
    """
    ladder = sorted({checks.whole("counts", count) for count in counts})
    if not ladder or not callable(score):
        raise InputError("capacity: needs a function, and counts to try, such as range(5, 101, 5)")
    checks.number("criterion", criterion)
    scores: dict[int, float] = {}
    passed, failed = -1, len(ladder)
    while failed - passed > 1:
        galloping = failed == len(ladder)
        index = min(2 * passed + 2, failed - 1) if galloping else (passed + failed) // 2
        scores[ladder[index]] = checks.number("The score", score(ladder[index]))
        if scores[ladder[index]] > criterion:
            passed = index
        else:
            failed = index
    return Capacity(ladder[passed] if passed >= 0 else 0, dict(sorted(scores.items())))
