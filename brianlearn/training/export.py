"""A training as a C++ project that needs no Python."""

from pathlib import Path

from brianlearn import checks
from brianlearn.engines.brian import project, standalone
from brianlearn.errors import InputError
from brianlearn.learning.rule import Rule
from brianlearn.model.exported import UNTRAINED
from brianlearn.model.model import Model
from brianlearn.storage import PathLike, check_writable
from brianlearn.tasks.task import Task
from brianlearn.training.trainer import new_run


def export(
    model: Model,
    task: Task,
    folder: PathLike,
    episodes: int | None = None,
    *,
    rule: str | Rule = "backprop",
    seed: int | None = None,
) -> None:
    """Write a project that trains with `make run`. After that, `load(folder)` gives the result."""
    run = new_run(model, task, episodes, rule, seed, None)
    checks.whole("episodes", run.planned)
    standalone.check_supported([run])
    folder = Path(folder)
    check_writable(folder)
    if any(folder.iterdir()):
        raise InputError(f"{folder}: is not empty. Export to a new folder.")
    project.generate([run], folder)
    run.reserve(run.planned)
    standalone.write_job([run], run.planned, folder, reporting=False)
    run.model.save(folder / UNTRAINED)
