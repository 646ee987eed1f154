"""Which trials and units are kept. Whatever is left out is counted in a warning."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from brianlearn.errors import InputError, some, warn
from brianlearn.files import roles
from brianlearn.files.conditions import columns_in, meeting
from brianlearn.files.names import clean
from brianlearn.files.options import NONE, Options, Unclear, option
from brianlearn.files.source import Facts, Flags, Source
from brianlearn.files.text.header import is_number
from brianlearn.files.text.numbers import MISSING

_NOISE = {"noise", "artifact", "artefact"}


class Choice:
    """The trials or the units that are still kept."""

    def __init__(self, where: str, kind: str, names: Sequence[object]) -> None:
        self.where, self.kind, self.names = where, kind, [clean(name) for name in names]
        self.kept = np.ones(len(names), bool)

    def drop(self, which: Any, reason: str, advice: str = "") -> None:
        """Leave some out, and say how many. The `reason` follows "units" or "trials"."""
        if not (which := which & self.kept).any():
            return
        self.kept = self.kept & ~which
        if not self.kept.any():
            raise InputError(f"{self.where}: has only {self.kind} {reason}. {advice}".strip())
        shown = some([self.names[k] for k in np.flatnonzero(which)[:6]])
        counted = f"left out {which.sum():,} {self.kind} {reason}"
        warn(f"{self.where}: {counted} ({shown}). {advice}".strip())


def choose_units(source: Source, options: Options) -> Choice:
    """The units that meet the user's conditions, less those that are marked as noise."""
    facts, choice = source.units, Choice(source.name, "units", source.units.names)
    asked = {facts.find(column) for column in columns_in(options.keep_units)}
    marks = [name for name in facts.columns if roles.named([name], "quality")]
    noise, counts = np.zeros(len(facts), bool), np.zeros(len(facts), np.int64)
    for name in list(marks) if not asked & set(marks) else ():
        marked = [False]
        with suppress(InputError):  # a column that merely has such a name
            marked = [text.lower() in _NOISE for text in facts.texts(name, "keep_units")]
        noise |= marked
        marks = marks if any(marked) else [other for other in marks if other != name]
    if noise.any():
        advice = f"To choose by {' or '.join(marks)} yourself, set {option('keep_units')}."
        if noise.all():
            raise InputError(f"{source.name}: all {source.noun} are marked as noise. {advice}")
        for chunk in source.spikes:
            counts += np.bincount(chunk.unit, minlength=len(facts))
        warn(
            f"{source.name}: left out {counts[noise].sum():,} spikes of {noise.sum():,} "
            f"{source.noun} marked as noise. {advice}"
        )
    choice.kept &= ~noise
    wanted = meeting(facts, options.keep_units, "unit")
    choice.drop(~wanted, f"as {option('keep_units')} asks")
    return choice


def trial_labels(trials: Facts, options: Options) -> list[str] | None:
    """Each trial's label, which is empty where it is missing."""
    column = options.label_column
    if column == NONE and not trials.find(column):
        return None
    if column is None:
        likely = roles.named(list(trials.columns), "label")
        plain = [name for name in likely if name.lower() in roles.NAMES["label"][0].split()]
        likely = plain or (likely if len(likely) == 1 else [])
        if len(likely) > 1:
            raise Unclear(
                f"{trials.where} have {' and '.join(likely)}, which could each be the label. "
                f"Choose with the option {option('label_column')}.",
                label_column=likely[0],
            )
        if not likely:
            return None
        column = likely[0]
    elif not trials.find(column):  # a table's reader has matched it more freely
        same = [name for name in trials.columns if roles.words(name) == roles.words(column)]
        column = same[0] if same else column
    labels = trials.texts(column, "label_column")
    if not any(labels) and options.label_column is None:
        return None
    names = set(labels) - {""}
    doubtful = names & set(MISSING)
    if names == doubtful or not all(map(is_number, names - doubtful)):
        doubtful &= {"NaN", "nan", "#N/A", "<NA>", "N/A"}
    for name in sorted(doubtful) if not columns_in(None, options.keep_trials) else ():
        warn(
            f"{trials.where} include {labels.count(name):,} with the label {name!r}, which is read "
            f"as a name. If it means none, set {option('keep_trials')} to '{column}!={name}'."
        )
    return labels


def label_candidates(trials: Facts) -> list[str]:
    """The columns that sort all trials into a few classes."""
    found = []
    for name in trials.columns:
        try:
            texts = trials.texts(name, "label_column")
        except InputError:
            continue
        if all(texts) and 1 < len(set(texts)) <= len(texts) / 2:
            found.append(name)
    return sorted(found, key=lambda name: bool(roles.named([name], "trial")))


def choose_observed(
    unobserved: Flags, trials: Choice, units: Choice, labels: Sequence[str] | None, how: str | None
) -> None:
    """Leave out units or trials until every unit is observed in every trial."""
    if not unobserved[trials.kept][:, units.kept].any():
        return
    setting = option("unobserved")
    if how == "silence":
        gaps = unobserved[trials.kept][:, units.kept]
        warn(
            f"{trials.where}: {gaps.any(axis=0).sum():,} units were not observed throughout "
            f"{gaps.any(axis=1).sum():,} trials, and count as silent there. That can pass for "
            "signal."
        )
        return
    trials.drop(
        unobserved[:, units.kept].all(axis=1),
        "throughout which no unit was observed",
        f"A shorter window may fit; or set {setting} to silence.",
    )
    missed = unobserved[trials.kept].sum(axis=0)
    units.drop(missed == trials.kept.sum(), "that were observed throughout no trial")
    lost = (missed > 0) & (how == "units")
    if how in (None, "both"):
        lost = _fewest_lost(unobserved, trials.kept, units.kept, labels)
    if how is None:
        _ask_if_costly(unobserved, trials, units, lost)
    units.drop(
        lost,
        "that were not observed throughout every trial",
        f"To leave out those trials instead, set {setting} to trials.",
    )
    trials.drop(
        unobserved[:, units.kept].any(axis=1),
        "throughout which some unit was not observed",
        f"To leave out those units instead, set {setting} to units.",
    )


def _ask_if_costly(unobserved: Flags, trials: Choice, units: Choice, lost: Flags) -> None:
    """To leave out more than a tenth of the data is the user's decision."""
    gaps = unobserved[trials.kept][:, units.kept]
    stay = units.kept & ~lost
    left = (~unobserved[trials.kept][:, stay].any(axis=1)).sum()
    if left * stay.sum() >= 0.9 * gaps.size:
        return
    partial = [units.names[k] for k in np.flatnonzero(units.kept)[gaps.any(axis=0)]]
    raise Unclear(
        f"{trials.where}: {len(partial):,} of {gaps.shape[1]:,} units ({some(partial)}) were not "
        f"observed throughout {gaps.any(axis=1).sum():,} of {len(gaps):,} trials, and their "
        f"silence would pass for signal. Set {option('unobserved')} to units or to trials, to "
        "leave those out, or to both, to keep as much as possible.",
        unobserved="units" if left == len(gaps) else "both" if lost.any() else "trials",
    )


def _fewest_lost(
    unobserved: Flags, trials: Flags, units: Flags, labels: Sequence[str] | None
) -> Flags:
    """The units to leave out so that most units × trials remain, and every label if possible."""
    classes = np.unique(labels or [""] * len(trials), return_inverse=True)[1]
    missed = unobserved[trials].sum(axis=0)
    order = [unit for unit in np.argsort(missed, kind="stable") if units[unit]]
    left, scores = trials.copy(), []
    for count, unit in enumerate(order, 1):
        left &= ~unobserved[:, unit]
        scores.append((np.count_nonzero(np.bincount(classes[left])), count * left.sum(), -count))
    lost = units.copy()
    lost[order[: -max(scores)[2]]] = False
    return lost
