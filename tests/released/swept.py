"""A user's sweeps. Their stores are found by the functions' code, so an edit needs new stores."""

import tempfile
from pathlib import Path

import numpy as np
from brian2 import ms

import brianlearn as bl
from brianlearn import (
    count_baseline,
    evaluate,
    export,
    from_monitor,
    from_neo,
    load,
    read_targets,
    record,
    to_neo,
    train,
)

FUNCTIONS = [
    *(evaluate, count_baseline, record, export, load),
    *(read_targets, from_neo, to_neo, from_monitor, train),
]


def study(seed, model, task, rule, monitor=None, project=None, targets=None):
    trained = train(model, task, 4, rule=rule, engine="numba", seed=seed, progress=False).model
    record(trained, task, engine="numba", seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        trained.save(Path(folder, "model.npz"))
        trained = load(Path(folder, "model.npz"))
    if monitor:
        from_neo(to_neo(from_monitor(monitor)))
    if project:
        export(model, task, project, rule=rule)
    if targets:
        read_targets(targets)
    accuracy = evaluate(trained, task, engine="numba", seed=seed).accuracy
    return {"accuracy": accuracy, "baseline": count_baseline(task, task)}


def naming(thing):
    def run(seed):
        return {"named": thing is not None}

    return run


def holding(seed, thing):
    return {"held": thing is not None}


def parameters():
    """Without random numbers, so that they are the same to the bit on every machine."""
    patterns = [bl.Spikes([0, 1, k], [5, 10, 20] * ms, 3) for k in (0, 2, 0, 2)]
    targets = {"a": bl.Spikes([0], [30] * ms, 1), "b": bl.Spikes([0], [45] * ms, 1)}
    layers = [bl.Layer(np.arange(6.0).reshape(2, 3), 2 * ms), bl.Layer([[4.0, 5.0]])]
    return {
        "model": bl.Model(layers),
        "task": bl.Task(patterns, list("abab"), targets, duration=60 * ms),
        "rule": bl.rule(optimiser=bl.Adam(), schedule=bl.cosine),
    }


#: The whole study, and then each of its ingredients alone, to show which one has changed.
SWEEPS = {
    "study": (study, parameters()),
    **{function.__name__: (naming(function), {}) for function in FUNCTIONS},
    **{name: (holding, {"thing": thing}) for name, thing in parameters().items()},
}


def sweep(name, store):
    function, point = SWEEPS[name]
    return bl.sweep(function, [point], store=store, jobs=1, progress=False)
