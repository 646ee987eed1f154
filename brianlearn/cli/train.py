"""`brianlearn train`."""

import os
from argparse import Namespace
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from brian2 import ms

import brianlearn as bl
from brianlearn.cli import inputs, report
from brianlearn.cli.predict import warn_of_new_labels
from brianlearn.errors import InputError
from brianlearn.model.file import FILE_NAME as MODEL
from brianlearn.storage import check_writable

CHECKPOINT, HISTORY, PICTURE = "checkpoint.npz", "history.csv", "learning.png"
_CHECKS = 40  # validation scores in a training that runs to its end


def run(options: Namespace) -> None:
    """Check everything, train, save, and then score."""
    _check_folder(options)
    recording, task = inputs.task_from(options)
    test = _test_task(options, recording, task) if options.test else None
    if options.out:
        check_writable(options.out)
    else:
        report.note("note: without --out, the model is not kept.")
    training, validation = (
        bl.split(task, options.validation, seed=options.seed)
        if options.validation
        else (task, None)
    )
    report.note(
        f"Read {repr(task)[7:-1]}. Setting up; compiling takes up to a minute the first time."
    )
    result = _train(options, training, validation)
    if options.out:
        result.model.save(options.out / MODEL, overwrite=True)
        bl.write_table(result.history.table(), options.out / HISTORY, overwrite=True)

    # With the same seed all engines give the same answers, so the fastest one is asked.
    settings = {"passes": options.passes, "engine": "numba", "seed": options.seed}
    answers = bl.evaluate(result.model, replace(task, jitter=0 * ms), **settings)
    values: dict[str, Any] = {
        "accuracy": answers.accuracy,
        "pass_accuracy": answers.pass_accuracy,
        "distance": answers.distance,
        "episodes": len(result.history),
        "engine": result.engine,
        "rule": options.rule,
        "sizes": result.model.sizes,
        "train_seconds": result.seconds,
    }
    lines = [
        f"Trained for {len(result.history):,} episodes in {result.seconds:.1f} s.",
        "Accuracy on the training trials: "
        f"{answers.accuracy:.1%} ({answers.pass_accuracy:.1%} from a single pass)",
    ]
    if validation:
        held = bl.evaluate(result.model, replace(validation, jitter=0 * ms), **settings)
        values["validation_accuracy"] = held.accuracy
        lines.append(f"Accuracy on those of them held out: {held.accuracy:.1%}")
    if test:
        values |= _test_scores(result.model, task, test, settings)
        lines += [
            f"Accuracy on the test trials: {values['test_accuracy']:.1%}",
            f"  chance: {values['chance']:.1%}; logistic regression on spike counts: "
            f"{values['baseline_accuracy']:.1%}",
        ]
        if task.targets and _near_chance(
            values["test_accuracy"], values["chance"], len(test.labels)
        ):
            values["advice"] = (
                f"On unseen trials the rule {options.rule} is at chance: "
                "it memorises. To decode, try --rule softmax."
            )
            lines.append(values["advice"])
    if options.out:
        from brianlearn.cli import pictures  # matplotlib takes a second to load

        pictures.training(options.out / PICTURE, result.history, answers)
        lines.append(f"Wrote {MODEL}, {HISTORY} and {PICTURE} to {options.out}")
    if options.json and "advice" in values:
        report.note(values["advice"])
    report.result(values, lines, options.json)


def _check_folder(options: Namespace) -> None:
    out: Path | None = options.out
    if out is None:
        if options.resume:
            raise InputError("--resume: needs the --out folder of the run that is to go on.")
        return
    found = [name for name in (MODEL, CHECKPOINT, HISTORY, PICTURE) if os.path.lexists(out / name)]
    if found and not options.overwrite and not (options.resume and CHECKPOINT in found):
        resume = ", or --resume to go on from its checkpoint" * (CHECKPOINT in found)
        raise InputError(
            f"{out}: already holds {found[0]}. "
            f"Choose another --out, or pass --overwrite to replace it{resume}."
        )
    if options.resume and not found:
        report.note(f"note: {out} holds no checkpoint yet, so training starts from the beginning.")


def _test_task(options: Namespace, recording: bl.Recording, task: bl.Task) -> bl.Task:
    window = (task.start, task.duration)
    test = inputs.read(options, options.test, window, events=options.test_events)
    if test.labels is None:
        raise InputError(
            f"{options.test}: has no labels to score against. Add them, or use predict."
        )
    warn_of_new_labels(test, task.classes)
    patterns = test.with_units(recording.units).window(*window).patterns
    return bl.Task(patterns, test.labels, duration=task.duration)


def _train(options: Namespace, task: bl.Task, validation: bl.Task | None) -> bl.Result:
    model, rule, episodes = inputs.setup_from(options, task)
    settings = {"rule": rule, "engine": options.engine, "seed": options.seed}
    if validation:
        every = max(1, episodes // _CHECKS)
        settings["stopping"] = bl.EarlyStopping(
            replace(validation, jitter=0 * ms), every, options.patience
        )
    if options.out:
        checkpoint = options.out / CHECKPOINT
        if options.overwrite and os.path.lexists(checkpoint):
            bl.Trainer(model, task, episodes, **settings)  # a refused run must delete nothing
            checkpoint.unlink()
        seconds = options.checkpoint_seconds
        settings |= {"checkpoint": checkpoint, "checkpoint_seconds": seconds, "resume": True}
    trainer = bl.Trainer(model, task, episodes, **settings)
    done = f", from episode {len(trainer.history):,}" * bool(len(trainer.history))
    sizes = "-".join(map(str, model.sizes))
    report.note(
        f"Training a {sizes} network by {options.rule} on the {options.engine} engine{done}."
    )
    try:
        return trainer.run()
    except KeyboardInterrupt:
        if options.out and (options.out / CHECKPOINT).exists():
            raise KeyboardInterrupt(
                "To go on from the checkpoint, run the same command with --resume."
            ) from None
        raise


def _test_scores(
    model: bl.Model, task: bl.Task, test: bl.Task, settings: dict[str, Any]
) -> dict[str, Any]:
    return {
        "test_accuracy": bl.evaluate(model, test, **settings).accuracy,
        "chance": max(Counter(test.labels).values()) / len(test.labels),
        "baseline_accuracy": bl.count_baseline(task, test),
    }


def _near_chance(accuracy: float, chance: float, trials: int) -> bool:
    """Whether the accuracy is within three standard errors of guessing."""
    return accuracy <= chance + 3 * (chance * (1 - chance) / trials) ** 0.5
