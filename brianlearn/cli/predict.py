"""`brianlearn predict`."""

import warnings
from argparse import Namespace
from collections.abc import Iterable

import brianlearn as bl
from brianlearn.cli import inputs, report
from brianlearn.errors import BrianlearnWarning, InputError
from brianlearn.storage import check_writable

_TABLES = ("predictions.csv", "output_spikes.csv")


def run(options: Namespace) -> None:
    """Answer each trial."""
    model = bl.load(options.model)
    if model.coding is None:
        raise InputError(
            f"{options.model}: has not been trained, so it knows no labels. Train it first."
        )
    recording = inputs.read(options, options.file, (model.coding.start, model.coding.duration))
    if options.out:
        check_writable(options.out)
        for path in (options.out / name for name in _TABLES):
            if path.exists() and not options.overwrite:
                raise InputError(
                    f"{path}: already exists. Choose another --out, or pass --overwrite."
                )
    warn_of_new_labels(recording, model.coding.classes)
    answers = bl.predict(
        model, recording, passes=options.passes, engine=options.engine, seed=options.seed
    )
    if options.out:
        bl.write_table(answers.table(), options.out / _TABLES[0], overwrite=True)
        bl.write_spikes(answers.recording(), options.out / _TABLES[1], overwrite=True)

    predictions = dict(zip(answers.trials, answers.predictions, strict=True))
    probabilities = {
        trial: dict(zip(map(str, model.coding.classes), row, strict=True))
        for trial, row in zip(answers.trials, answers.probabilities.round(6).tolist(), strict=True)
    }
    values: dict[str, object] = {"predictions": predictions, "probabilities": probabilities}
    lines = [
        f"{report.shown(trial)}\t{'(no answer)' if label is None else report.shown(label)}"
        for trial, label in predictions.items()
    ]
    if answers.accuracy is not None:
        values["accuracy"] = answers.accuracy
        lines.append(f"Accuracy: {answers.accuracy:.1%} of {len(predictions)} trials")
    report.result(values, lines, options.json)


def warn_of_new_labels(recording: bl.Recording, classes: Iterable[object]) -> None:
    """Say how many trials cannot be answered rightly, because the model lacks their label."""
    known = set(map(str, classes))
    if new := [label for label in recording.labels or () if label not in known]:
        warnings.warn(
            f"{len(new)} trials have a label that was not trained on, such as {new[0]!r}, and "
            "count as wrong.",
            BrianlearnWarning,
            stacklevel=2,
        )
