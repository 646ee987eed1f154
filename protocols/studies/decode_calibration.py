"""Whether `decode` can be trusted: its p-value, intervals and claims of timing on known codes."""

from typing import Any

import numpy as np
import pandas as pd
from brian2 import ms
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure
from scipy import stats

import brianlearn as bl

TRIALS, UNITS = 60, 6
#: The best accuracy that there can be, for two classes. At one half there is no signal.
ACCURACIES = (0.5, 0.75)
GAPS_MS = (2, 8, 32)


def noisy_labels(accuracy: float, rng: np.random.Generator) -> bl.Task:
    """In 100 ms, half of the units fire at 80 Hz and the others at 10. Which half shows the label,
    but only in so many of the trials."""
    labels, patterns = rng.permutation(TRIALS) % 2, []
    for shown in np.where(rng.random(TRIALS) < accuracy, labels, 1 - labels):
        units = np.repeat(np.arange(UNITS), rng.poisson(1 + 7 * (np.arange(UNITS) % 2 == shown)))
        patterns.append(bl.Spikes(units, rng.uniform(0, 100, len(units)) * ms, UNITS))
    return bl.Task(patterns, list(labels), duration=100 * ms)


def shifted_spike(gap: float, rng: np.random.Generator) -> bl.Task:
    """One unit's only spike comes `gap` ms later in one class. Four others fire at 10 Hz."""
    labels, patterns = rng.permutation(300) % 2, []
    for label in labels:
        units = np.r_[0, rng.integers(1, 5, rng.poisson(12))]
        times = np.r_[140 + gap * label, rng.uniform(0, 300, len(units) - 1)]
        patterns.append(bl.Spikes(units, times * ms, 5))
    return bl.Task(patterns, list(labels), duration=300 * ms)


def counts_alone(rng: np.random.Generator) -> bl.Task:
    """Two classes of 45 trials, each with its own rates for 20 units. Two sources of noise scale
    the rates of all units in a trial. A unit's time course is the same in every class and trial, so
    given the counts, the times say nothing."""
    units, labels, patterns = 20, rng.permutation(90) % 2, []
    tuning = rng.normal(np.log(3), 0.3, units) + rng.normal(0, 0.2, (2, units))
    loadings = rng.normal([[0.4], [0.0]], 0.2, (2, units))
    shapes = rng.uniform(1, 3, (2, units))
    for label in labels:
        counts = rng.poisson(np.exp(tuning[label] + rng.normal(size=2) @ loadings))
        fired = np.repeat(np.arange(units), counts)
        patterns.append(bl.Spikes(fired, 50 * rng.beta(*shapes[:, fired]) * ms, units))
    return bl.Task(patterns, list(labels), duration=50 * ms)


def decoded(task: bl.Task, quick: bool, seed: int, skip: list[str]) -> bl.Decoding:
    short: dict[str, Any] = {"folds": 2, "episodes": 16, "kind": "counts", "shuffles": 99}
    return bl.decode(task, skip=skip, seed=seed, jobs=1, progress=False, **short if quick else {})


def coverage(seed: int, engine: str, quick: bool, known: float) -> dict[str, float]:
    task = noisy_labels(known, np.random.default_rng([seed, round(100 * known)]))
    found = decoded(task, quick, seed, ["jitter", "time", "units"])
    low, high = found.interval
    return {"accuracy": found.accuracy, "low": low, "high": high, "p_value": found.p_value}


def false_timing(seed: int, engine: str, quick: bool) -> dict[str, float]:
    found = decoded(counts_alone(np.random.default_rng([seed, 1])), quick, seed, ["time", "units"])
    return {
        "accuracy": found.accuracy,
        "count_accuracy": found.count_decoders["accuracy"][0],
        "p_value": found.p_value,
        "timing_p_value": np.nan if found.timing_p_value is None else found.timing_p_value,
        "timing_matters": "Timing matters" in str(found),
    }


def precision(seed: int, engine: str, quick: bool, gap_ms: int) -> dict[str, float]:
    task = shifted_spike(gap_ms, np.random.default_rng([seed, gap_ms]))
    found = decoded(task.subset(range(20)) if quick else task, quick, seed, ["time", "units"])
    low, high = found.precision_interval or (np.nan * ms, np.nan * ms)
    return {
        "known_ms": gap_ms / 2 / stats.norm.ppf(0.75),  # where the ideal observer is at 75%
        "found_ms": np.nan if found.precision is None else found.precision / ms,
        "low_ms": low / ms,
        "high_ms": high / ms,
    }


def compute(lab: Lab) -> Tables:
    runs = lab.sweep(coverage, [{"quick": lab.quick, "known": each} for each in ACCURACIES])
    points = [{"quick": lab.quick, "gap_ms": gap} for gap in GAPS_MS[: 1 if lab.quick else None]]
    codes = lab.sweep(precision, points, seeds=min(3, lab.runs))
    counts = lab.sweep(false_timing, [{"quick": lab.quick}])
    tables = {"runs": runs, "codes": codes, "counts": counts}
    return {name: table.drop(columns=["engine", "quick"]) for name, table in tables.items()}


def draw(tables: Tables) -> Figure:
    figure = Figure(figsize=(13, 3.2), layout="constrained")
    *panels, timing, last = figure.subplots(1, 4)
    for ax, known in zip(panels, ACCURACIES, strict=True):
        runs: pd.DataFrame = tables["runs"].query(f"known == {known}").sort_values("accuracy")
        covers = runs["low"].le(known) & runs["high"].ge(known)
        ax.vlines(range(len(runs)), runs["low"], runs["high"], np.where(covers, "C0", "C1"))
        ax.axhline(known, color="k", lw=0.8)
        title = (
            f"{covers.sum()} of {len(runs)} cover; {runs['p_value'].lt(0.05).sum()} have p < 0.05"
        )
        ax.set(xlabel="Recordings, by accuracy", ylabel="95% interval", title=title, ylim=(0, 1))
    counts, codes = tables["counts"], tables["codes"]
    colours = np.where(counts["timing_matters"], "C1", "C0")
    timing.scatter(counts["count_accuracy"], counts["accuracy"], 10, colours)
    timing.axline((0.5, 0.5), slope=1, color="k", lw=0.8)
    title = f"Counts alone: timing claimed in {counts['timing_matters'].sum()} of {len(counts)}"
    timing.set(xlabel="Best accuracy from counts", ylabel="The network's accuracy", title=title)
    ends = np.array([1, 40])
    last.fill_between(ends, ends / 2, ends * 2, color="0.9", label="Within a factor of two")
    places = codes["known_ms"] * 1.08 ** (codes["seed"] - codes["seed"].mean())  # side by side
    last.vlines(places, codes["low_ms"], codes["high_ms"], lw=1)
    last.loglog(places, codes["found_ms"], "o", ms=4)
    last.set(xlabel="The code's precision (ms)", ylabel="Found (ms)")
    last.legend()
    return figure


PROTOCOL = Protocol(__file__, compute, draw, runs=100)
