"""From numbers to spikes. Each takes a table [sample, feature] and gives one pattern per sample.

`limits` is (lowest, highest), as numbers or one per feature; values outside are clipped. Give the
limits of the training data when you encode test data. The default is the table's own.
"""

from typing import Any

import numpy as np
from brian2 import Hz, Quantity, ms

from brianlearn import checks
from brianlearn.arrays import Floats
from brianlearn.errors import InputError
from brianlearn.limits import check_limit
from brianlearn.seeds import generator
from brianlearn.spikes.pattern import Spikes


def latency_code(values: Any, *, span: Quantity = 50 * ms, limits: Any = None) -> list[Spikes]:
    """One neuron and spike per feature: at 0 for the highest value, at `span` for the lowest."""
    times = (1 - _scaled(values, limits)) * checks.quantity("span", span, "ms", above=0)
    return [Spikes(np.arange(len(row)), row * ms, len(row)) for row in times]


def receptive_field_code(
    values: Any, *, fields: int = 12, span: Quantity = 20 * ms, limits: Any = None
) -> list[Spikes]:
    """`fields` neurons per feature, each tuned by a Gaussian to one part of its range.

    A neuron with response r fires once, at (1 − r) × `span`, unless r is below 0.1. The centres
    reach half a spacing past each limit, and the width is the spacing.
    """
    spacing = 1 / (checks.whole("fields", fields, least=3) - 2)
    longest, scaled = checks.quantity("span", span, "ms", above=0), _scaled(values, limits)
    check_limit("spikes", scaled.size * fields, "The code", "Use fewer fields or features.")
    centres = (np.arange(fields) - 0.5) * spacing
    responses = np.exp(-(((scaled[..., None] - centres) / spacing) ** 2) / 2).reshape(
        len(scaled), -1
    )
    return [
        Spikes(np.flatnonzero(row >= 0.1), (1 - row[row >= 0.1]) * longest * ms, len(row))
        for row in responses
    ]


def rate_code(
    values: Any,
    *,
    rate: Quantity = 200 * Hz,
    span: Quantity = 100 * ms,
    limits: Any = None,
    seed: int | None = None,
) -> list[Spikes]:
    """One neuron per feature, firing evenly for `span` at a rate from 0 to `rate`.

    With a `seed` the spikes are Poisson instead.
    """
    longest = checks.quantity("span", span, "ms", above=0)
    means = _scaled(values, limits) * checks.quantity("rate", rate, "Hz", above=0) * longest / 1000
    check_limit("spikes", means.sum(), "The code", "Use a lower rate or a shorter span.")
    rng, patterns = generator(seed, "rate code"), []
    for row in means:
        counts = np.round(row).astype(int) if seed is None else rng.poisson(row)
        neurons = np.repeat(np.arange(len(row)), counts)
        rank = np.arange(len(neurons)) - (np.cumsum(counts) - counts)[neurons]
        phases = (rank + 0.5) / row[neurons] if seed is None else rng.random(len(neurons))
        patterns.append(Spikes(neurons, np.minimum(phases, 0.999999) * longest * ms, len(row)))
    return patterns


def _scaled(values: Any, limits: Any) -> Floats:
    """From 0 at the lower limit to 1 at the upper; a half where they are the same."""
    table = checks.table("values", values)
    try:
        ends = (table.min(axis=0), table.max(axis=0)) if limits is None else limits
        lowest, highest = (np.broadcast_to(np.asarray(end, float), table.shape[1]) for end in ends)
        if not (np.isfinite(highest - lowest) & (lowest <= highest)).all():
            raise ValueError
    except (TypeError, ValueError) as error:
        raise InputError(
            f"limits: must be (lowest, highest), each a number or {table.shape[1]} numbers (got "
            f"{limits!r})"
        ) from error
    shares = np.divide(
        table - lowest, highest - lowest, out=np.full_like(table, 0.5), where=highest > lowest
    )
    return np.clip(shares, 0, 1)
