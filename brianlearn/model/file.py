"""The model file. `docs/files.md` describes the format."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Quantity, ms
from brian2.units.fundamentalunits import get_or_create_dimension

from brianlearn.errors import InputError
from brianlearn.model import exported
from brianlearn.model.arrhenius import ArrheniusCurrent
from brianlearn.model.custom import CustomEscape
from brianlearn.model.escape import Escape, Exponential
from brianlearn.model.layer import Layer
from brianlearn.model.model import Model
from brianlearn.model.neuron import Neuron
from brianlearn.model.threshold import Deterministic
from brianlearn.spikes.pattern import Spikes
from brianlearn.storage import PathLike, read_archive, refuse_existing, write_archive
from brianlearn.tasks.coding import Coding

VERSION = 1
FILE_NAME = "model.npz"

_KINDS: list[Any] = [Neuron, Exponential, ArrheniusCurrent, Deterministic, CustomEscape]
_STORED = {kind.__name__: kind for kind in _KINDS}
_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")


def save(model: Model, path: PathLike, overwrite: bool) -> None:
    """Write `model` to `path`."""
    refuse_existing(path, overwrite)
    write_archive(path, "model", VERSION, *pack(model))


def load(path: PathLike) -> Model:
    """Read a model from its file, or from the folder of a training or of a finished export."""
    path = Path(path)
    if (path / exported.UNTRAINED).is_file():
        return exported.with_result(load(path / exported.UNTRAINED), path)
    with read_archive(path / FILE_NAME if path.is_dir() else path, "model", VERSION) as stored:
        return unpack(*stored)


def pack(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """A model as a header for JSON, and named arrays."""
    header: dict[str, Any] = {"dt": _encode(model.dt), "layers": [], "coding": None}
    arrays: dict[str, Any] = {}
    for index, layer in enumerate(model.layers):
        header["layers"].append(
            {"neuron": _encode(layer.neuron), "subconnections": layer.subconnections}
        )
        arrays |= {f"weights_{index}": layer.weights, f"delays_ms_{index}": layer.delays_ms}
    if coding := model.coding:
        header["coding"] = {
            "classes": coding.classes,
            "units": coding.units,
            "times": {
                n: _encode(getattr(coding, n)) for n in ("duration", "start", "distance_tau")
            },
            "targets": coding.targets
            and [[t.indices.tolist(), t.times_ms.tolist()] for t in coding.targets.values()],
        }
    return header, arrays


def unpack(header: dict[str, Any], arrays: dict[str, Any]) -> Model:
    """The inverse of `pack`."""
    layers = [
        Layer(
            arrays[f"weights_{index}"],
            arrays[f"delays_ms_{index}"] * ms,
            neuron=_decode(layer["neuron"]),
            subconnections=layer["subconnections"],
        )
        for index, layer in enumerate(header["layers"])
    ]
    coding = None
    if stored := header["coding"]:
        targets = stored["targets"] and {
            label: Spikes(indices, np.array(times) * ms, layers[-1].size)
            for label, (indices, times) in zip(stored["classes"], stored["targets"], strict=True)
        }
        times = {name: _decode(value) for name, value in stored["times"].items()}
        coding = Coding(stored["classes"], targets, units=stored["units"], **times)
    return Model(layers, dt=_decode(header["dt"]), coding=coding)


def _encode(value: Any) -> Any:
    if isinstance(value, Quantity):
        powers = {unit: power for unit in _BASE_UNITS if (power := value.dim.get_dimension(unit))}
        return {"si": float(value), "unit": powers}
    if isinstance(value, Neuron | Escape):
        kind = type(value)
        if _STORED.get(kind.__name__) is not kind:
            raise InputError(
                f"A model file cannot hold your own class {kind.__name__}. "
                f"Use one of {', '.join(_STORED)}."
            )
        settings = {
            field.name: getattr(value, field.name) for field in fields(_STORED[kind.__name__])
        }
        return {"kind": kind.__name__, **_encode(settings)}
    if isinstance(value, dict):
        return {"entries": {name: _encode(item) for name, item in value.items()}}
    return value.item() if isinstance(value, np.generic) else value


def _decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "si" in stored:
        powers = [stored["unit"].get(unit, 0) for unit in _BASE_UNITS]
        return Quantity(stored["si"], dim=get_or_create_dimension(powers))
    entries = {name: _decode(item) for name, item in stored["entries"].items()}
    return _STORED[stored["kind"]](**entries) if "kind" in stored else entries
