"""What a decoder must beat."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.spikes.overlap import Seen
from brianlearn.tasks.task import Task


def count_baseline(training: Task, test: Task) -> float:
    """The test accuracy of logistic regression on each unit's standardised spike count."""
    checks.instance("training", training, Task)
    checks.instance("test", test, Task)
    if training.input_size != test.input_size:
        raise InputError(
            f"test: has {test.input_size} units, and the training patterns {training.input_size}. "
            "Match them with Recording.with_units."
        )
    Seen(training.patterns).warn_of("test", test.patterns)
    known, unseen = (
        np.array([each.counts() for each in task.patterns]) for task in (training, test)
    )
    labels, answers = training.class_indices(), test.class_indices(training.classes)
    if len(set(labels)) == 1:
        return float(np.mean(answers == labels[0]))
    decoder = make_pipeline(
        StandardScaler(), LogisticRegression(max_iter=2000, class_weight="balanced")
    )
    return float(decoder.fit(known, labels).score(unseen, answers))
