"""The test of agreement between the paper's claims and our results."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

TEST = """\
- **A number.** We agree if our mean is within the paper's stated spread, plus two of our standard
  errors, of the paper's value. Where the paper gives no spread, it is taken as 5 points for a
  percentage and a fifth of the value for anything else. "Near 100%" is the number 100.
- **A bound or an ordering.** We agree if our mean satisfies it, with no allowance.

Our spread is the standard deviation over runs. A difference or ratio of two means shows its
standard error instead, marked SE, and a value read off the means shows none."""


@dataclass(frozen=True)
class Estimate:
    """A mean over runs, or something worked out from such means."""

    mean: float
    error: float = 0.0  # the standard error
    deviation: float | None = None

    @classmethod
    def of(cls, values: Any) -> Self:
        """The mean of the runs that have a value."""
        values = np.asarray(values, float)
        values = values[~np.isnan(values)]
        if len(values) < 2:
            return cls(values[0] if len(values) else math.nan)
        deviation = values.std(ddof=1)
        return cls(values.mean(), deviation / math.sqrt(len(values)), deviation)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.mean - other.mean, math.hypot(self.error, other.error))

    def __truediv__(self, other: "Estimate") -> "Estimate":
        if not other.mean:
            return Estimate(math.nan)
        ratio = self.mean / other.mean
        return Estimate(ratio, math.hypot(self.error, ratio * other.error) / abs(other.mean))

    def __str__(self) -> str:
        if math.isnan(self.mean):
            return "not reached"
        if self.deviation is not None:
            return f"{_rounded(self.mean, 3)} ± {_rounded(self.deviation, 2)}"
        return _rounded(self.mean, 3) + (f" ± {_rounded(self.error, 2)} SE" if self.error else "")


class Claim(NamedTuple):
    """A row of the table."""

    text: str
    paper: str
    ours: Estimate
    agrees: bool
    engine: str | None = None  # if not the figure's own


def number(text: str, paper: float, spread: float | None, ours: Estimate) -> Claim:
    """The paper states a value. A percentage has (%) or (points) in its text."""
    shown = f"about {paper:,g}" if spread is None else f"{paper:,g} ± {spread:,g}"
    if spread is None:
        spread = 5 if "(%)" in text or "(points)" in text else abs(paper) / 5
    return Claim(text, shown, ours, bool(abs(ours.mean - paper) <= spread + 2 * ours.error))


def above(text: str, bound: float, ours: Estimate, *, equal: bool = False) -> Claim:
    """The paper states that a value is above a bound, or with `equal` at least that."""
    agrees = ours.mean >= bound if equal else ours.mean > bound
    return Claim(text, f"{'at least' if equal else 'above'} {bound:g}", ours, bool(agrees))


def below(text: str, bound: float, ours: Estimate) -> Claim:
    """The paper states that a value is below a bound."""
    return Claim(text, f"below {bound:g}", ours, bool(ours.mean < bound))


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"
