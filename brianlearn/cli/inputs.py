"""From the command line's options to a recording, a task and a set-up."""

import math
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Hz, ms

import brianlearn as bl
from brianlearn.errors import InputError
from brianlearn.files.assemble import Window
from brianlearn.files.reading import reader_for
from brianlearn.training.suggest import Setup

_READING = (
    *(f"{role}_column" for role in ("trial", "label", "unit", "time")),
    *("time_unit", "decimal", "encoding", "sheet", "align", "events", "trains_per_trial", "labels"),
)
_LONGEST_GUESS_MS = 20_000
_DELAY_RATE = {bl.Adam: 0.03, bl.GradientAscent: 0.003}


def given_window(options: Namespace) -> Window | None:
    """The window, if the user set any of it."""
    if options.start is None and options.duration is None:
        return None
    return (options.start or 0) * ms, (options.duration or 500) * ms


def read(options: Namespace, path: Path, window: Window | None, **changes: Any) -> bl.Recording:
    """A recording. Continuous ones, which have no trials of their own, are cut to `window`."""
    settings = {name: getattr(options, name) for name in _READING} | changes
    settings["sample_rate"] = options.sample_rate and options.sample_rate * Hz
    settings = {name: value for name, value in settings.items() if value is not None}
    if "window" in reader_for(path, settings)[2]:
        settings["window"] = window
    return bl.read_spikes(path, **settings)


def task_from(options: Namespace) -> tuple[bl.Recording, bl.Task]:
    """The training recording and its task."""
    timed = bl.rule(options.rule).objective.uses_targets
    for name in ("targets", "spikes") if not timed else ():
        if getattr(options, name):
            raise InputError(
                f"--{name}: the rule {options.rule} has no target spikes. Leave it out."
            )
    recording = read(options, options.file, given_window(options))
    if recording.labels is None:
        raise InputError(
            f"{options.file}: has no labels to learn. "
            "Add a label column, or name one with --label-column."
        )
    start = options.start or 0
    targets: Mapping[Any, bl.Spikes] | None = None
    duration = options.duration or _duration(recording, start, options)
    if options.targets:
        targets = bl.read_targets(options.targets, encoding=options.encoding)
        for name, counts in (
            ("outputs", {target.size for target in targets.values()}),
            ("spikes", {count for target in targets.values() for count in target.counts()}),
        ):
            if (value := getattr(options, name)) and counts != {value}:
                raise InputError(
                    f"--{name}: is {value}, but {options.targets} has {max(counts)}. Leave it out."
                )
    elif timed:
        targets = bl.random_targets(
            sorted(set(recording.labels)),
            outputs=options.outputs or 1,
            spikes=options.spikes or 1,
            duration=duration * ms,
            earliest=min(40, duration / 5) * ms,
            resolution=max(1, options.dt) * ms,
            seed=options.seed,
        )
    elif options.outputs not in (None, len(set(recording.labels))):
        raise InputError(
            f"--outputs: is {options.outputs}, but the rule {options.rule} has one for each of the "
            f"{len(set(recording.labels))} labels. Leave it out."
        )
    patterns = recording.window(start * ms, duration * ms).patterns
    times = {"start": start * ms, "duration": duration * ms, "jitter": options.jitter * ms}
    if options.rule == "reward":  # a spike far from its target must still earn something
        times["distance_tau"] = 50 * ms
    return recording, bl.Task(patterns, recording.labels, targets, units=recording.units, **times)


def setup_from(options: Namespace, task: bl.Task) -> Setup:
    """The network, the rule and the number of episodes."""
    changes: dict[str, Any] = {"frozen": options.freeze}
    deep = len(options.hidden or ()) > 1  # then the layers' gradients differ too much in size
    if optimiser := options.optimiser or ("adam" if deep else None):
        changes["optimiser"] = bl.Adam() if optimiser == "adam" else bl.GradientAscent()
    if options.batch_size:
        changes["batch_size"] = options.batch_size
    if optimiser == "adam" or (options.batch_size or 1) > 1 or options.learn_delays or deep:
        changes["online"] = False
    chosen = bl.rule(options.rule, **changes)
    model, rule, episodes = bl.suggest(
        task, chosen, hidden_size=options.hidden, dt=options.dt * ms, seed=options.seed
    )
    rule = replace(
        rule, rates=[options.rate_scale * rate for rate in rule.layer_rates(model, task)]
    )
    if options.learn_delays:
        first = options.rate_scale * _DELAY_RATE[type(rule.optimiser)]
        rule = replace(rule, delay_rates=[first] + [0.0] * (len(model.layers) - 1))
    return Setup(model, rule, episodes if options.episodes is None else options.episodes)


def _duration(recording: bl.Recording, start: float, options: Namespace) -> float:
    """To the last spike, unless that is a stray, in whole 50 ms. Given targets may need 500 ms."""
    times = np.concatenate([pattern.times_ms for pattern in recording.patterns]) - start
    if not (times >= 0).any():
        raise InputError(
            f"{options.file}: has no spikes from {start:g} ms on. Check it, or set --start."
        )
    bulk = np.quantile(times[times >= 0], 0.995, method="higher")
    last = times[times <= 1.2 * bulk + 1].max()
    if last > _LONGEST_GUESS_MS:
        raise InputError(
            f"{options.file}: has spikes as late as {last + start:,.0f} ms. "
            "Times must count from each "
            "trial's start: check them and their unit, or set --duration."
        )
    if last < 5 < len(times) and (times % 1).any():
        raise InputError(
            f"{options.file}: all spikes lie within {last:g} ms, so the times may be seconds. "
            "Correct the header, or set --duration."
        )
    duration = max(50 * (math.floor(last / 50) + 1), 500 if options.targets else 0)
    return round(math.ceil(duration / options.dt - 1e-9) * options.dt, 9)
