"""Decode the unseen trials of a recording, against a count baseline and snnTorch.

The committed result is for single units of macaque inferior temporal cortex, recorded by Ying Zhang
in Robert Desimone's lab (Zhang, Meyers, Bichot, Serre, Poggio & Desimone, PNAS 108, 2011), from
Ethan Meyers's NeuroDecodeR package. Those files are not part of this project.
"""

from typing import Any

import numpy as np
import pandas as pd
from laboratory.drawing import dots
from laboratory.harness import Lab, Protocol, Tables
from matplotlib.figure import Figure

import brianlearn as bl
from studies import snntorch_decoder
from studies.softmax_decoder import COLUMNS, decode, with_baseline


def run(seed: int, engine: str, quick: bool, tasks: list[bl.Task]) -> dict[str, float]:
    return decode(tasks[0], tasks[1], engine, quick, seed)


def rival(
    seed: int, engine: str, tasks: list[bl.Task], tuning: bool, **settings: Any
) -> dict[str, float]:
    if not tuning:
        return snntorch_decoder.score(tasks[0], tasks[1], 8000, seed, **settings)
    # Firing rates drift, so each third of the training trials is held out whole.
    thirds = np.array_split(np.arange(len(tasks[0].labels)), 3)
    scores = []
    for k, held in enumerate(thirds):
        known = tasks[0].subset(np.concatenate(thirds[:k] + thirds[k + 1 :]))
        scores.append(snntorch_decoder.score(known, tasks[0].subset(held), 8000, seed, **settings))
    return {"accuracy": float(np.mean([each["accuracy"] for each in scores]))}


def compute(lab: Lab) -> Tables:
    if len(lab.files) != 2:
        raise bl.InputError(
            "Name two spike tables of 500 ms trials: the training one and the test one."
        )
    training, test = map(bl.read_spikes, lab.files)
    tasks = [
        bl.Task.from_recording(each.with_units(training.units), seed=0) for each in (training, test)
    ]
    ours = with_baseline(lab.sweep(run, [{"quick": lab.quick, "tasks": tasks}]))
    runs = pd.concat([ours, *snntorch_decoder.tuned(lab, rival, {"tasks": tasks})])
    return {"runs": runs.assign(task="Recording")[COLUMNS]}


def draw(tables: Tables) -> Figure:
    return dots(tables["runs"], "accuracy", "Test accuracy (%)", ["decoder"])


PROTOCOL = Protocol(__file__, compute, draw, takes_files="the training table and the test table")
