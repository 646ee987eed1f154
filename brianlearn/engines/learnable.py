"""Refuse to learn a value that no gradient can reach, whatever the network does."""

from brianlearn.errors import InputError, warn
from brianlearn.generated.wiring import Wiring
from brianlearn.learning.rule import Rule


def check_learnable(wiring: Wiring, rule: Rule, seeded: str) -> None:
    """`seeded` is what the objective's error is the slope with respect to."""
    asked = set(rule.learn or ())
    if not (unreached := asked - _reached(wiring, seeded, penalised=False)):
        return
    if rule.penalty and unreached <= _reached(wiring, seeded, penalised=True):
        warn(
            f"Rule.learn: {', '.join(sorted(unreached))} cannot act on the outputs, so only the "
            "penalty on firing rates can change that."
        )
        return
    key = min(unreached - _reached(wiring, seeded, penalised=bool(rule.penalty)))
    raise InputError(
        f"Rule.learn: {key!r} cannot be learned, because its gradient is always 0. Either it does "
        "not act on what is scored, or it acts only in whole steps: as a refractory period, in a "
        "comparison, through rounding, or by the time of a reset. Take it out of learn, and try "
        "several values of it."
    )


def _reached(wiring: Wiring, seeded: str, penalised: bool) -> set[str]:
    """The keys, as in a rule's `learn`, of all that credit can get to."""
    model, last = wiring.model, len(wiring.groups) - 1
    #: The groups whose spikes are worth something.
    valued = set(range(last + (len(model.outputs) < model.sizes[-1]))) if penalised else set()
    if seeded != "potential":
        valued.add(last)
    while True:
        names = [
            each.step.credited(index == last and seeded == "potential", index in valued)
            for index, each in enumerate(wiring.groups)
        ]
        links = [
            link
            for link in model.links
            if not names[link.target].isdisjoint(model.groups[link.target].adds(link.connection))
        ]
        if (sources := {link.source for link in links}) <= valued:
            break
        valued |= sources
    keys = {
        f"{group}.{name}"
        for group, own in zip(model.layer_names, names, strict=True)
        for name in own
    }
    connections = (link.connection for link in links)
    return keys | {f"{c.name}.{name}" for c in connections for name in (c.weight_name, "delay")}
