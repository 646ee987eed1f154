"""A training as a C++ project that needs no Python."""

import shutil
from pathlib import Path

from brianlearn import checks
from brianlearn.engines.brian import project, standalone
from brianlearn.errors import InputError
from brianlearn.learning.rule import Rule
from brianlearn.model.exported import UNTRAINED
from brianlearn.model.model import Model
from brianlearn.storage import PathLike, check_writable, claim, writing
from brianlearn.tasks.task import Task
from brianlearn.training.trainer import new_run

_DRAFT = ".brianlearn.part"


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
    with claim(folder), writing(folder):
        if any(not path.name.startswith(".brianlearn.") for path in folder.iterdir()):
            raise InputError(f"{folder}: is not empty. Export to a new folder.")
        # Half a project must not block the next attempt, so it is put together out of sight.
        draft = folder / _DRAFT
        shutil.rmtree(draft, ignore_errors=True)
        try:
            project.generate([run], draft)
            run.reserve(run.planned)
            standalone.write_job([run], run.planned, draft, reporting=False)
            run.model.save(draft / UNTRAINED)
            for path in list(draft.iterdir()):
                path.rename(folder / path.name)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
