"""To and from Neo's spike trains, segments and blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.extras import require
from brianlearn.files.assemble import assemble
from brianlearn.spikes.pattern import Spikes
from brianlearn.spikes.recording import Recording


def from_neo(data: Any, *, labels: str | Sequence[Any] | None = None) -> Recording:
    """A block or a list of segments is many trials; a segment or spike trains are one.

    `labels` is one label per trial, or the segments' annotation that holds it (`label` if there).
    Units are matched by the trains' names if all have one. A train that starts after 0 is timed
    from its start.
    """
    neo = require("neo", "neo", "Reading Neo objects")
    if isinstance(data, neo.SpikeTrain | neo.Segment):
        data = [data]
    items = list(
        data.segments if isinstance(data, neo.Block) else data if np.iterable(data) else []
    )
    segments: list[tuple[str | None, dict[str, Any], list[Any]]]
    if items and all(isinstance(item, neo.SpikeTrain) for item in items):
        segments = [(None, {}, items)]
    elif items and all(isinstance(item, neo.Segment) for item in items):
        segments = [(item.name, item.annotations, list(item.spiketrains)) for item in items]
    else:
        raise InputError(
            "data: must be Neo spike trains, segments or a block with segments (got "
            f"{type(data).__name__})"
        )

    if labels is None and all("label" in notes for _, notes, _ in segments):
        labels = "label"
    if isinstance(labels, str):
        for index, (_, notes, _) in enumerate(segments):
            if labels not in notes:
                raise InputError(
                    f"labels: segment {index} has no annotation {labels!r} (it has {list(notes)}). "
                    "Name another, or give a list of labels."
                )
        labels = [notes[labels] for _, notes, _ in segments]

    named = all(_usable([train.name for train in trains]) for _, _, trains in segments)
    if not named and len({len(trains) for _, _, trains in segments}) > 1:
        raise InputError(
            "data: the segments differ in their number of trains. "
            "Name each train, so that they can be matched."
        )
    units: dict[Any, int] = {}
    pieces = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for trial, (_, _, trains) in enumerate(segments):
        for index, train in enumerate(trains):
            unit = units.setdefault(train.name if named else index, len(units))
            scale = float(train.units.rescale("ms"))
            times = (
                train.magnitude.astype(float) - max(0.0, float(train.t_start.rescale(train.units)))
            ) * scale
            pieces.append((np.full(len(times), trial), np.full(len(times), unit), times))
    names = [name for name, _, _ in segments]
    spikes: Any = tuple(map(np.concatenate, zip(*pieces, strict=True)))
    return assemble(
        "The Neo data", spikes, names if _usable(names) else range(len(names)), list(units), labels
    )


def to_neo(spikes: Spikes | Recording, duration: Quantity = 500 * ms) -> Any:
    """A pattern as a list of `neo.SpikeTrain`, or a recording as a `neo.Block`.

    The trains last from 0 to `duration`, or further if their spikes do.
    """
    neo = require("neo", "neo", "Making Neo objects")
    end = checks.quantity("duration", duration, "ms", above=0)

    def trains(pattern: Spikes, names: Sequence[Any]) -> list[Any]:
        span = {
            "t_start": pattern.times_ms.min(initial=0),
            "t_stop": pattern.times_ms.max(initial=end),
        }
        return [
            neo.SpikeTrain(
                pattern.times_ms[pattern.indices == index], units="ms", name=str(name), **span
            )
            for index, name in enumerate(names)
        ]

    if isinstance(spikes, Spikes):
        return trains(spikes, range(spikes.size))
    checks.instance("spikes", spikes, Recording)
    block = neo.Block()
    for index, (trial, pattern) in enumerate(zip(spikes.trials, spikes.patterns, strict=True)):
        segment = neo.Segment(
            name=trial, **({"label": spikes.labels[index]} if spikes.labels else {})
        )
        segment.spiketrains.extend(trains(pattern, spikes.units))
        block.segments.append(segment)
    return block


def _usable(names: list[Any]) -> bool:
    return all(names) and len(set(names)) == len(names)
