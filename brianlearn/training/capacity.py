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
    the small end first because small counts are the cheap ones. One unlucky run must not end it,
    so a failure stands only if the next count fails too.
    """
    ladder = sorted({checks.whole("counts", count) for count in counts})
    if not ladder or not callable(score):
        raise InputError("capacity: needs a function, and counts to try, such as range(5, 101, 5)")
    checks.number("criterion", criterion)
    scores: dict[int, float] = {}

    def passes(index: int) -> bool:
        if (count := ladder[index]) not in scores:
            scores[count] = checks.number("The score", score(count))
        return scores[count] > criterion

    passed, failed = -1, len(ladder)
    while failed - passed > 1:
        galloping = failed == len(ladder)
        index = min(2 * passed + 2, failed - 1) if galloping else (passed + failed) // 2
        passed, failed = (index, failed) if passes(index) else (passed, index)
        if failed - passed == 1 and failed + 1 < len(ladder) and passes(failed + 1):
            passed = failed + 1
            above = range(passed + 1, len(ladder))
            failed = next((k for k in above if ladder[k] in scores), len(ladder))
    return Capacity(ladder[passed] if passed >= 0 else 0, dict(sorted(scores.items())))
