"""Keep the trials that a model has learned from out of its scores."""

import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
from brian2 import ms

import brianlearn as bl
from brianlearn.errors import InputError, warn
from brianlearn.model.loading import FILE_NAME as MODEL
from brianlearn.spikes.overlap import Overlaps, Seen
from brianlearn.storage import read_archive, write_archive
from brianlearn.tasks.coding import Coding
from brianlearn.tasks.task import sides

TRAINED_ON, _KIND = "trained_on.npz", "list of training trials"


def only(path: Path, training: bl.Task, test: bl.Task) -> bl.Task:
    """The test trials that share no spikes with training trials. If they are all training trials,
    the user has asked for that score, which is then named as such."""
    seen = Seen(*sides(training))
    if seen.copies(*sides(test)).all():
        return test
    shared = seen.among(*sides(test))
    if shared.all():
        both = [[*a, *b] for a, b in zip(sides(training), sides(test), strict=True)]
        spacing = Overlaps.of(*both).spacing()
        shorter = f", or shorten the window to {spacing:g} ms (--duration)" if spacing else ""
        raise InputError(
            f"{path}: all of its {len(shared):,} trials overlap training trials and share spikes "
            f"with them. Test on another stretch of the recording{shorter}."
        )
    if not shared.any():
        return test
    warn(
        f"{path}: left out {shared.sum():,} trials that are also training trials, or share spikes "
        "with one."
    )
    return test.subset(np.flatnonzero(~shared))


def remember(path: Path, task: bl.Task) -> None:
    """Store the training trials beside the model, for `warn_of_training`."""
    arrays = {}
    for side, patterns in enumerate(sides(task)):
        arrays[f"counts_{side}"] = np.array([len(each) for each in patterns])
        units = np.concatenate([each.indices for each in patterns])
        arrays[f"units_{side}"] = units.astype(np.min_scalar_type(patterns[0].size))
        arrays[f"times_ms_{side}"] = np.concatenate([each.times_ms for each in patterns])
    write_archive(path, _KIND, 1, {"sizes": [each[0].size for each in sides(task)]}, arrays)


def warn_of_training(
    options: Namespace, coding: Coding, recording: bl.Recording, answers: bl.Evaluation
) -> None:
    """Say so if a score is of trials that the model's folder knows from its training."""
    path = (options.model.parent if options.model.name == MODEL else options.model) / TRAINED_ON
    responses = answers.responses if isinstance(answers, bl.Prediction) else None
    if not path.is_file() or (answers.accuracy is None and not responses):
        return
    with read_archive(path, _KIND, 1) as (header, arrays):
        trained = []
        for side, size in enumerate(header["sizes"]):
            ends = np.cumsum(arrays[f"counts_{side}"])[:-1]
            units, times = (
                np.split(arrays[f"{name}_{side}"], ends) for name in ("units", "times_ms")
            )
            pairs = zip(units, times, strict=True)
            trained.append([bl.Spikes(own, at * ms, size) for own, at in pairs])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bl.BrianlearnWarning)  # as `predict` has given
        matched = recording.with_units(coding.units or recording.units)
        patterns = matched.window(coding.start, coding.duration).patterns
    Seen(*trained).warn_of(str(options.file), patterns, *filter(None, [responses]))
