"""The paper's claims, from its captions and its prose, each held against our stored results."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from laboratory.agreement import Claim, Estimate, above, below, number
from laboratory.harness import Tables

Claims = Iterator[Claim]


def _at(runs: pd.DataFrame, column: str = "performance", **settings: Any) -> Estimate:
    for name, value in settings.items():
        runs = runs[runs[name] == value]
    return Estimate.of(runs[column])


def _means(runs: pd.DataFrame, by: str | list[str]) -> pd.Series:
    return runs.groupby(by)["performance"].mean()


def _single_mapping(tables: Tables) -> Claims:
    runs = tables["runs"]
    yield number("Hidden rate before learning (Hz)", 24, None, _at(runs, "first_hidden_hz"))
    yield number("Output rate before learning (Hz)", 1, None, _at(runs, "first_output_hz"))
    yield number(
        "Final distance, hidden rate not divided by n_s", 0.55, 0.13, _at(runs, "distance")
    )
    stated = _at(tables["stated_rate"], "distance")
    yield number("The same, with the hidden rate as stated", 0.55, 0.13, stated).aside("numba")
    yield number("Final time shift (ms)", 1.17, None, _at(runs, "time_shift_ms"))
    converted = Estimate.of(-10 * np.log(1 - runs["distance"] / 5))  # five spikes, τ = 10 ms
    yield number("The same, worked out from the distance", 1.17, None, converted).aside()
    text = "Learnt within 100 episodes: distance in episodes 91–100, where silence costs 2.5"
    yield below(text, 1.25, _at(runs, "distance_at_100"))
    learnt = Estimate.of(100 * (tables["early"]["targets_learnt"] == 5))
    text = "The same, as the runs in which every target then has a spike within 5 ms (%)"
    yield above(text, 50, replace(learnt, deviation=None)).aside("numba")


def _weights(tables: Tables) -> Claims:
    runs = tables["runs"]
    yield number("CV of the hidden weights' magnitude", 1.52, 0.01, _at(runs, "hidden_cv"))
    signed = _at(runs, "hidden_signed_cv")
    yield number("The same, read as SD(w) / mean(w)", 1.52, 0.01, signed).aside()
    yield number("CV of the output weights", 0.375, 0.009, _at(runs, "output_cv"))
    ratio = Estimate.of(runs["hidden_positive"] / (1 - runs["hidden_positive"]))
    yield number("Positive hidden weights per negative one", 2, None, ratio)
    yield above("Skewness of the output weights", 0, _at(runs, "output_skew"))


def _noise(tables: Tables) -> Claims:
    runs = tables["runs"]
    for column, name, values in (
        ("performance", "Performance (%)", [(96, 2), (70, 4)]),
        ("distance", "Distance", [(0.11, 0.02), (0.43, 0.02)]),
        ("time_shift_ms", "Time shift (ms)", [(0.8, 0.1), (4.0, 0.2)]),
        ("convergence", "Episodes to convergence", [(1500, 300), (2000, 200)]),
    ):
        for jitter, (value, spread) in zip((0, 10), values, strict=True):
            yield number(
                f"{name}, jitter {jitter} ms", value, spread, _at(runs, column, jitter_ms=jitter)
            )
    yield above("Performance (%), jitter 20 ms", 40, _at(runs, jitter_ms=20), equal=True)
    yield below("Time shift (ms), jitter 20 ms", 10, _at(runs, "time_shift_ms", jitter_ms=20))


def _xor(tables: Tables) -> Claims:
    yield number("XOR with a hidden layer (%)", 100, None, _at(tables["runs"], hidden=10))
    yield number("XOR without (%)", 40, None, _at(tables["runs"], hidden=0))


def _structure(tables: Tables) -> Claims:
    runs = tables["runs"]
    for text, network, patterns, value, spread in (
        ("Free hidden weights, 40 patterns (%)", "free", 40, 95.2, 0.3),
        ("No hidden layer, 40 patterns (%)", "single", 40, 11.8, 0.8),
        ("Fixed hidden weights, 40 patterns (%)", "fixed", 40, 0.8, 0.2),
        ("Fixed hidden weights, 2 patterns (%)", "fixed", 2, 22, 3),
    ):
        yield number(text, value, spread, _at(runs, network=network, patterns=patterns))
    worst = _means(runs.query("network == 'free'"), "patterns").idxmin()
    yield number(
        "Free hidden weights at their worst (%)",
        96,
        None,
        _at(runs, network="free", patterns=worst),
    )
    for patterns, first, second in ((10, "single", "free"), (14, "free", "single")):
        lead = _at(runs, network=first, patterns=patterns) - _at(
            runs, network=second, patterns=patterns
        )
        leader = "No hidden layer leads" if first == "single" else "Free hidden weights lead"
        yield above(f"{leader} at {patterns} patterns (points)", 0, lead)
    free, fixed = (_at(runs, "convergence", network=n, patterns=40) for n in ("free", "fixed"))
    yield number("Convergence time at 40 patterns, free over fixed", 10, None, free / fixed)
    many, few = (_at(runs, "convergence", network="single", patterns=p) for p in (40, 18))
    yield below("No hidden layer: convergence time at 40 patterns over 18", 1, many / few)


def _capacity(tables: Tables) -> Claims:
    runs = tables["runs"]
    for hidden, patterns in ((10, 100), (20, 150), (30, 200)):
        there = runs.query(f"hidden == {hidden} and patterns == {patterns}")
        best = _at(there, spikes=_means(there, "spikes").idxmax())
        yield number(
            f"{hidden} hidden hold {patterns} patterns, at the best n_s (%)", 90, None, best
        )
    one, five = (_at(runs, hidden=10, patterns=100, spikes=spikes) for spikes in (1, 5))
    yield above("10 hidden, 100 patterns: one spike leads five (points)", 0, one - five)
    means = _means(runs.query("hidden == 30"), ["spikes", "patterns"])
    closest = (means[5] - means[1]).idxmin()
    five, one = (_at(runs, hidden=30, patterns=closest, spikes=spikes) for spikes in (5, 1))
    yield above("30 hidden: five spikes lead one everywhere; least lead (points)", 0, five - one)
    yield number(
        "30 hidden, 40 patterns, five spikes (%)",
        100,
        None,
        _at(runs, hidden=30, patterns=40, spikes=5),
    )
    large, small = (_at(runs, "convergence", hidden=h, patterns=200, spikes=10) for h in (30, 10))
    yield number(
        "Convergence time, 200 patterns, ten spikes, 30 hidden over 10", 1.7, None, large / small
    )


def _target_spikes(tables: Tables) -> Claims:
    runs = tables["runs"]
    for hidden, spikes in ((10, 1), (30, 4)):
        best = _means(runs.query(f"hidden == {hidden}"), "spikes").idxmax()
        yield number(
            f"Best number of target spikes with {hidden} hidden", spikes, None, Estimate(best)
        )
    many, one = (_at(runs, "convergence", hidden=30, spikes=spikes) for spikes in (10, 1))
    yield above("30 hidden: convergence time with ten spikes over one", 1, many / one)


def _generalisation(tables: Tables) -> Claims:
    runs = tables["runs"]
    one, five = (_at(runs, "test", jitter_ms=10, spikes=spikes) for spikes in (1, 5))
    yield number("Test accuracy, jitter 10 ms, one spike (%)", 64, 6, one)
    yield number("Test accuracy, jitter 10 ms, five spikes (%)", 88, 2, five)
    yield number("Gain from five spikes at 10 ms (points)", 25, None, five - one)
    one, five = (_at(runs, "test", jitter_ms=20, spikes=spikes) for spikes in (1, 5))
    yield above("Test accuracy, jitter 20 ms, five spikes (%)", 40, five, equal=True)
    yield number("Gain from five spikes at 20 ms (points)", 0, None, five - one)


def _three_outputs(tables: Tables) -> Claims:
    yield number("Final distance", 0.4, 0.1, _at(tables["runs"], "distance"))
    yield number("Final time shift (ms)", 1.9, 0.7, _at(tables["runs"], "time_shift_ms"))


def _hidden_ratio(tables: Tables) -> Claims:
    runs, least = tables["runs"], tables["least"]
    for outputs, value in ((10, 48), (20, 63), (30, 79)):
        yield number(
            f"{outputs} outputs, as many hidden (%)",
            value,
            None,
            _at(runs, outputs=outputs, ratio=1),
        )
    for outputs in (10, 20, 30):
        yield number(
            f"{outputs} outputs, three times as many (%)",
            100,
            None,
            _at(runs, outputs=outputs, ratio=3),
        )
    yield number(
        "Episodes to convergence, ten outputs, ratio 2",
        28_000,
        2000,
        _at(runs, "convergence", outputs=10, ratio=2),
    )
    one, eight, ten = (_at(least, "ratio", spikes=spikes) for spikes in (1, 8, 10))
    yield above("Least ratio for 90%: ten spikes over one", 1, ten / one)
    yield number("It levels off: ten spikes over eight", 1, None, ten / eight)
    one, ten = (_at(least, "convergence", spikes=spikes) for spikes in (1, 10))
    yield number("Episodes to reach 90%, one spike", 50_000, 6000, one)
    short = _at(tables["least_in_half_the_time"], "convergence")
    yield number("The same, with runs of 50,000 episodes", 50_000, 6000, short).aside()
    yield number("Episodes to reach 90%, ten spikes over one", 1.25, None, ten / one)


def _bio_backprop(tables: Tables) -> Claims:
    one, ten = tables["one_output"], tables["ten_outputs"]
    for patterns, gap in ((40, 0), (70, 0), (200, 8)):
        lead = _at(one, rule="backprop", patterns=patterns) - _at(
            one, rule="bio", patterns=patterns
        )
        yield number(f"Backprop's lead at {patterns} patterns (points)", gap, None, lead)
    slower = [
        _at(one, "convergence", rule="bio", patterns=p)
        / _at(one, "convergence", rule="backprop", patterns=p)
        for p in one["patterns"].unique()
    ]
    least = min(slower, key=lambda ratio: ratio.mean)
    yield above("Convergence time, bio over backprop, at its least", 1.5, least, equal=True)
    yield number(
        "Ten outputs: backprop at ratio 2 (%)", 90, None, _at(ten, rule="backprop", ratio=2)
    )
    yield number("Ten outputs: bio at ratio 10 (%)", 90, None, _at(ten, rule="bio", ratio=10))
    yield below("Ten outputs: bio at ratio 5 (%)", 90, _at(ten, rule="bio", ratio=5))
    bio, backprop = (
        _at(ten, "convergence", rule=r, ratio=n) for r, n in (("bio", 10), ("backprop", 2))
    )
    yield number("Convergence time, bio at ratio 10 over backprop at 2", 1.5, None, bio / backprop)


#: By figure. Figures 1, 2 and 13 illustrate, and claim nothing.
CLAIMS: dict[int, Callable[[Tables], Claims]] = {
    3: _single_mapping,
    4: _weights,
    5: _noise,
    6: _xor,
    7: _structure,
    8: _capacity,
    9: _target_spikes,
    10: _generalisation,
    11: _three_outputs,
    12: _hidden_ratio,
    14: _bio_backprop,
}
