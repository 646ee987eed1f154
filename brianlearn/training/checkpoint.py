"""Checkpoints: all that is needed to go on as if nothing had happened. See `docs/files.md`."""

import hashlib
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from brianlearn.engines.run import Run
from brianlearn.engines.scoring import ROW
from brianlearn.errors import InputError
from brianlearn.model import file
from brianlearn.model.model import Model
from brianlearn.storage import PathLike, read_archive, write_archive

VERSION = 1


@dataclass
class Progress:
    """What a trainer keeps besides its run."""

    seconds: float = 0.0
    losses: list[float] = field(default_factory=list)  # on the validation patterns
    best: Model | None = None


def save(path: PathLike, run: Run, progress: Progress) -> None:
    """Replace the checkpoint at `path`, atomically."""
    model, arrays = file.pack(run.model)
    header = {
        "model": model,
        "settings": _settings(run),
        "key": run.key,
        "seconds": progress.seconds,
        "losses": progress.losses,
    }
    if progress.best:
        arrays |= {f"best_{name}": array for name, array in file.pack(progress.best)[1].items()}
    arrays |= run.supervisor.arrays() | {"log": run.log[: run.episode]}
    write_archive(path, "checkpoint", VERSION, header, arrays)


def restore(path: PathLike, run: Run) -> Progress:
    """Move a fresh run to where the checkpoint was made."""
    with read_archive(path, "checkpoint", VERSION) as (header, arrays):
        now = _settings(run)
        changed = [(name, old) for name, old in header["settings"].items() if now[name] != old]
        if not changed:
            model = file.unpack(header["model"], arrays)
            for index, layer in enumerate(model.layers):
                run.supervisor.weights[index].values[...] = layer.weights
            for name, array in run.supervisor.arrays().items():
                array[...] = arrays[name]
            run.key, run.log = int(header["key"]), arrays["log"].astype(ROW)
            run.episode = len(run.log)
            best = {name[5:]: array for name, array in arrays.items() if name.startswith("best_")}
            best_model = file.unpack(header["model"], best) if best else None
            return Progress(header["seconds"], header["losses"], best_model)
    name, old = changed[0]
    raise InputError(
        f"{path}: was made with other settings ({name}: {old}, now {now[name]}). "
        "Resume with the same data, options and seed, or start afresh elsewhere."
    )


def _settings(run: Run) -> dict[str, Any]:
    """What must not change on resuming, in terms that do not depend on the release."""
    rule, supervisor, layers = run.rule, run.supervisor, run.initial.layers
    schedule = rule.schedule and rule.schedule(np.linspace(0, 1, 11))
    return {
        "sizes": list(run.initial.sizes),
        "steps": [run.steps, run.dt],
        "patterns": _digest(*run.stimuli.patterns, run.labels),
        "targets": _digest(*run.rubric.targets),
        "jitter": round(float(run.task.jitter), 12),
        "neurons": [[*layer.neuron.plain, _part(layer.neuron.escape)] for layer in layers],
        "initial weights": _digest(*(layer.weights.astype("<f4") for layer in layers)),
        "parts": [_part(part) for part in (rule.objective, rule.credit, rule.optimiser)],
        "rates": [f"{each.rate:.9g}" for each in supervisor.weights + supervisor.delays],
        "limits": [f"{each.lower:.9g} {each.upper:.9g}" for each in supervisor.weights],
        "scaling": [f"{value:.9g}" for value in (*supervisor.bounds, supervisor.strength)],
        "batches": [int(rule.batch_size), rule.order, bool(rule.online)],
        "scheduled episodes": None
        if schedule is None
        else [run.planned, f"{np.sum(schedule):.9g}"],
    }


def _part(part: Any) -> str:
    values = [getattr(part, each.name) for each in fields(part)] if is_dataclass(part) else []
    numbers = [
        f"{float(value):.9g}"
        for value in values
        if hasattr(value, "__float__") and np.size(value) == 1
    ]
    return f"{type(part).__name__}({', '.join(numbers)})"


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]
