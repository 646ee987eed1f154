"""Read a stored model."""

from pathlib import Path

from brianlearn.model import exported, packing
from brianlearn.model.model import Model
from brianlearn.storage import PathLike, read_archive

FILE_NAME = "model.npz"


def load(path: PathLike) -> Model:
    """Read a model from its file, or from the folder of a training or of a finished export."""
    path = Path(path)
    if (path / exported.UNTRAINED).is_file():
        return exported.with_result(load(path / exported.UNTRAINED), path)
    file = path / FILE_NAME if path.is_dir() else path
    with read_archive(file, "model", packing.VERSION) as stored:
        return Model(**packing.unpack(*stored))
