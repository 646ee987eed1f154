"""Labelled spike patterns, and the spikes that should answer them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np
from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.arrays import Ints
from brianlearn.errors import InputError, warn
from brianlearn.spikes.doubts import doubt, running_clock
from brianlearn.spikes.pattern import Spikes
from brianlearn.spikes.recording import Recording
from brianlearn.tasks.coding import Coding, Label, as_label, check_inside
from brianlearn.tasks.targets import random_targets


@dataclass(frozen=True, repr=False)
class Task:
    """Pattern k belongs to the class `labels[k]`, and should be answered with that class's target.

    `jitter` is the standard deviation by which each input spike moves, afresh in every episode.
    `units` and `start` say which units and window of a recording the patterns came from.
    """

    patterns: Sequence[Spikes]
    labels: Sequence[Label]
    targets: Mapping[Any, Spikes] | None = None
    _: KW_ONLY
    duration: Quantity = checks.default(500 * ms)
    jitter: Quantity = checks.default(0 * ms)
    units: Sequence[str] | None = None
    start: Quantity = checks.default(0 * ms)
    distance_tau: Quantity = checks.default(10 * ms)
    coding: Coding = field(init=False)

    def __post_init__(self) -> None:
        if isinstance(self.patterns, Spikes):
            raise InputError("Task.patterns: must be a list of Spikes. Write [pattern] for one.")
        patterns, labels = tuple(self.patterns), tuple(map(as_label, self.labels))
        if not patterns or len(patterns) != len(labels):
            raise InputError(
                "Task: needs at least one pattern, and one label for each "
                f"(got {len(patterns)} patterns and {len(labels)} labels)"
            )
        duration = checks.quantity("Task.duration", self.duration, "ms", above=0)
        if checks.quantity("Task.jitter", self.jitter, "ms", least=0) > duration:
            raise InputError(
                f"Task.jitter: must be at most the duration, {duration:g} ms (got {self.jitter})"
            )
        for index, pattern in enumerate(patterns):
            check_inside(f"Pattern {index}", pattern, duration, patterns[0])
        if reason := doubt(patterns, duration):
            warn(f"Task: {reason}")
        if self.units is not None and len(self.units) != patterns[0].size:
            raise InputError(
                f"Task.units: needs one name for each of {patterns[0].size} neurons "
                f"(got {len(self.units)})"
            )
        classes = set(labels)
        if self.targets is not None:
            checks.instance("Task.targets", self.targets, Mapping)
            if missing := [label for label in labels if label not in self.targets]:
                raise InputError(
                    f"The label {missing[0]!r} has no target. Add one: there are targets for "
                    f"{', '.join(map(repr, self.targets)) or 'no label'}."
                )
            classes = set(map(as_label, self.targets))
        ordered = sorted(classes, key=lambda label: (isinstance(label, str), label))
        coding = Coding(
            ordered, self.targets, self.duration, self.units, self.start, self.distance_tau
        )
        settled = {"patterns": patterns, "labels": labels, "targets": coding.targets}
        for name, value in (settled | {"units": coding.units, "coding": coding}).items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_recording(
        cls,
        recording: Recording,
        targets: Mapping[Any, Spikes] | None = None,
        *,
        start: Quantity = 0 * ms,
        duration: Quantity = 500 * ms,
        jitter: Quantity = 0 * ms,
        outputs: int = 1,
        spikes: int = 1,
        seed: int | None = None,
    ) -> Self:
        """A window of each trial. Without `targets`, each label gets random, separated ones."""
        checks.instance("recording", recording, Recording)
        if recording.labels is None:
            raise InputError("The recording has no labels to learn. Add a label column.")
        patterns = windowed(recording, start, duration)
        if targets is None:
            targets = random_targets(
                sorted(set(recording.labels)),
                outputs=outputs,
                spikes=spikes,
                duration=duration,
                seed=seed,
            )
        return cls(
            patterns,
            recording.labels,
            targets,
            duration=duration,
            jitter=jitter,
            units=recording.units,
            start=start,
        )

    @property
    def classes(self) -> Sequence[Label]:
        """The different labels, in order."""
        return self.coding.classes

    @property
    def input_size(self) -> int:
        """The number of neurons in each pattern."""
        return self.patterns[0].size

    def class_indices(self, classes: Sequence[Label] | None = None) -> Ints:
        """The place of each pattern's label among `classes`, or −1 if it is not there."""
        place = {label: index for index, label in enumerate(classes or self.classes)}
        return np.array([place.get(label, -1) for label in self.labels], dtype=np.int64)

    def subset(self, indices: Sequence[int] | Ints) -> Self:
        """The task with only some of its patterns."""
        patterns, labels = [self.patterns[k] for k in indices], [self.labels[k] for k in indices]
        return replace(self, patterns=patterns, labels=labels)

    def __repr__(self) -> str:
        jitter = f", jitter {self.jitter / ms:g} ms" if self.jitter else ""
        return (
            f"<Task: {len(self.patterns)} patterns of {self.input_size} inputs, "
            f"{len(self.classes)} classes, {self.duration / ms:g} ms{jitter}>"
        )


def windowed(recording: Recording, start: Quantity, duration: Quantity) -> Sequence[Spikes]:
    """A recording's patterns within a window. A running clock shows only before they are cut."""
    if reason := running_clock(recording.patterns):
        warn(f"The recording: {reason}")
    return recording.window(start, duration).patterns
