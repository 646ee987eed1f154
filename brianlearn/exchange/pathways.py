"""What a spike does in the user's `Synapses`, as connections."""

import ast
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import brian2 as b2
import numpy as np
from brian2.core.variables import ArrayVariable, Constant, Subexpression
from brian2.groups.subgroup import Subgroup
from brian2.utils.stringtools import get_identifiers

from brianlearn.arrays import Floats
from brianlearn.errors import InputError, warn
from brianlearn.generated.expressions import value_of
from brianlearn.model.arithmetic import FUNCTIONS, check_code
from brianlearn.model.connection import Connection, with_dimensions
from brianlearn.model.statements import check_units

_PLASTIC = "Plastic synapses cannot be trained."


def whole(group: Any) -> Any:
    """The group that a subgroup is a part of."""
    return whole(group.source) if isinstance(group, Subgroup) else group


def check(synapses: Any) -> None:
    """Refuse synapses that do anything but add to their targets when their sources fire."""
    if summed := list(synapses.summed_updaters):
        raise InputError(f"has the summed variable {summed[0]}, which cannot be trained.")
    if changing := synapses.equations.diff_eq_names | set(
        getattr(synapses.event_driven, "names", ())
    ):
        raise InputError(f"has equations for {', '.join(sorted(changing))}. {_PLASTIC}")
    if any(each.prepost == "post" for each in synapses._pathways):
        raise InputError(f"has on_post code. {_PLASTIC}")
    if len(synapses._pathways) != 1 or synapses._pathways[0].event != "spike":
        raise InputError("must have one on_pre pathway, for spikes. Use a Synapses for each.")
    if isinstance(synapses.target, b2.Synapses):
        raise InputError(f"acts on other synapses. {_PLASTIC}")
    if not synapses._connect_called:
        raise InputError("has not been connected. Call its connect().")


def targets(acting: Any) -> set[str]:
    """The variables that synapses or a `PoissonInput` add to."""
    return set(_effects(acting)) if isinstance(acting, b2.Synapses) else {acting.target_var}


def _effects(synapses: Any) -> dict[str, str]:
    """What a spike adds to each variable of its target."""
    code = synapses._pathways[0].code
    check_code("its on_pre code", code)
    effects: dict[str, str] = {}
    known: dict[str, str] = {}  # temporary variables
    for statement in ast.parse("\n".join(line.strip() for line in code.splitlines())).body:
        match statement:
            case ast.AugAssign(target=ast.Name(id=name), op=ast.Add() | ast.Sub() as sign):
                amount = statement.value
            case ast.Assign(
                [ast.Name(id=name)],
                ast.BinOp(ast.Name(id=own), ast.Add() | ast.Sub() as sign, amount),
            ) if own == name:
                pass
            case ast.Assign([ast.Name(id=name)], value) if name not in synapses.variables:
                known[name] = _filled_in(value, known)
                continue
            case _:
                raise InputError(
                    f"does `{ast.unparse(statement)}`, and may only add to its target. {_PLASTIC}"
                )
        if name in known:
            raise InputError(f"changes its temporary variable {name}. Assign it once.")
        if name in synapses.equations.names or name.endswith("_pre"):
            raise InputError(f"changes {name}, which is not its target's. {_PLASTIC}")
        name = name.removesuffix("_post")
        operator = "+" if isinstance(sign, ast.Add) else "-"
        effects[name] = f"{effects.get(name, '0')} {operator} {_filled_in(amount, known)}"
    return effects


def _filled_in(expression: ast.expr, known: dict[str, str]) -> str:
    code = re.sub(
        r"\b[A-Za-z]\w*", lambda word: known.get(word[0], word[0]), ast.unparse(expression)
    )
    return f"({code})"


class Values:
    """Works out, for each synapse or neuron, expressions that no episode changes."""

    def __init__(self, owner: Any, names: dict[str, Any], driven: Mapping[str, set[str]]) -> None:
        self.names, self._owner, self._driven = names, owner, driven
        self.used: set[tuple[str, str]] = set()  # (owner, variable)

    def of(self, code: str, **instead: float) -> Floats:
        """The value in SI units, with some variables set to a number `instead`."""
        check_code("its code", code)
        names = get_identifiers(code) - FUNCTIONS - {"True", "False"}
        if get_identifiers(code) & {"rand", "randn"}:
            raise InputError(
                f"adds `{code.lstrip('0 +')}`, which is random. That cannot be trained."
            )
        values = {
            name: instead[name] if name in instead else self._value(name, instead) for name in names
        }
        return np.broadcast_to(value_of(code, values), len(self._owner))

    def _value(self, name: str, instead: dict[str, float]) -> Any:
        variable = self._owner.resolve_all([name], self.names)[name]
        if isinstance(variable, Constant):
            return float(variable.value)
        if name in ("i", "j"):  # which count within a subgroup
            return np.array(self._owner.state(name)[:], float)
        owner = whole(variable.owner).name
        if isinstance(variable, Subexpression) and owner == whole(self._owner).name:
            return self.of(variable.expr, **instead)
        if (
            not isinstance(variable, ArrayVariable)
            or name == "t"
            or variable.name in self._driven.get(owner, ())
        ):
            raise InputError(
                f"adds an amount that depends on {name}, which changes. Add to a conductance or a "
                "current instead, and use that in the neuron's equations."
            )
        self.used.add((owner, variable.name))
        return np.array(self._owner.state(name, use_units=False)[:], float)


class _Effect(NamedTuple):
    weight: str | None  # the variable that it is in proportion to
    per_weight: Floats
    variable: str


def connections(synapses: Any, source: str | None, values: Values) -> list[Connection]:
    """One connection, or several if a spike adds to variables in unlike ways."""
    pathway = synapses._pathways[0]
    check_units(pathway.code, synapses, values.names)
    effects = [_effect(synapses, values, *each) for each in _effects(synapses).items()]
    kinds: list[list[_Effect]] = []
    for effect in effects:
        alike = (
            kind for kind in kinds if kind[0].weight == effect.weight and _ratio(effect, kind[0])
        )
        if kind := next(alike, None):
            kind.append(effect)
        else:
            kinds.append([effect])
    for weight in {kind[0].weight for kind in kinds} - {None}:
        if (
            sum(kind[0].per_weight != 0 for kind in kinds if kind[0].weight == weight) > np.ones(1)
        ).any():
            raise InputError(
                f"uses {weight} in several ways at one synapse. Use a Synapses for each."
            )
    if pathway.queue is not None and _in_flight(pathway):
        warn(f"{synapses.name}: has spikes on their way, which an episode's start leaves out.")
    return [_connection(synapses, source, kind, len(kinds) > 1) for kind in kinds]


def _effect(synapses: Any, values: Values, variable: str, code: str) -> _Effect:
    values.used -= {each for each in values.used if each[0] == synapses.name}
    amount, equations = values.of(code), synapses.equations
    own = [
        name
        for owner, name in values.used
        if owner == synapses.name and name in equations.parameter_names
    ]
    own = [
        name
        for name in own
        if equations[name].var_type == "float" and "shared" not in equations[name].flags
    ]
    for name in sorted(
        own, key=lambda name: (name[0].lower() != "w", "constant" in equations[name].flags, name)
    ):
        weights, slope = (
            np.asarray(synapses.state(name, use_units=False)[:]),
            values.of(code, **{name: 1}),
        )
        trials = [(values.of(code, **{name: k}), k * slope) for k in (0, -2, 1e-9)] + [
            (amount, weights * slope)
        ]
        if all(np.allclose(found, wanted, rtol=1e-9, atol=0) for found, wanted in trials):
            return _Effect(name, slope, variable)
    return _Effect(None, amount, variable)


def _ratio(one: _Effect, other: _Effect) -> float:
    """How many times the `other` the `one` is at every synapse, or else 0."""
    if not other.per_weight.any():
        return 0
    largest = np.abs(other.per_weight).argmax()
    ratio = one.per_weight[largest] / other.per_weight[largest]
    return float(ratio) * np.allclose(one.per_weight, ratio * other.per_weight, rtol=1e-12, atol=0)


def _connection(
    synapses: Any, source: str | None, effects: list[_Effect], is_part: bool
) -> Connection:
    (name, factors, variable), pathway = effects[0], synapses._pathways[0]
    rows = np.flatnonzero(factors) if is_part else np.arange(len(factors))
    amount = factors[np.abs(factors).argmax()] if factors.any() else 1.0
    target = synapses.target.variables
    if name:
        dimensions, weights = (
            synapses.variables[name].dim,
            synapses.variables[name].get_value()[rows],
        )
        gains = factors[rows] / amount
    else:
        dimensions, weights, amount, gains = target[variable].dim, factors[rows], 1.0, np.ones(1)
    adds = {
        each.variable: with_dimensions(
            amount * (_ratio(each, effects[0]) or 1), target[each.variable].dim / dimensions
        )
        for each in effects
    }
    pairs, dt, delay = ends(synapses)[:, rows], float(synapses.clock.dt), pathway.variables["delay"]
    steps = np.floor(np.broadcast_to(delay.get_value(), len(factors))[rows] / dt + 0.5)
    conductance = target[variable].dim is b2.siemens.dim and amount > 0
    return Connection(
        f"{synapses.name}_{variable}" if is_part else synapses.name,
        source,
        with_dimensions(weights, dimensions),
        steps * dt * b2.second,
        pairs=pairs,
        adds=adds,
        signs=_signs(pairs[0], weights, conductance),
        gains=1.0 if (gains == 1).all() else gains,
        weight_name=name or "w",
        fixed=("weights",) * (name is None) + ("delays",) * delay.scalar,
        origin=synapses.name if is_part else None,
        rows=rows if is_part else None,
    )


def ends(synapses: Any) -> Any:
    """Each synapse's source and target, counted in their whole groups."""
    starts = [[synapses.source.start], [synapses.target.start]]
    return np.array([synapses.i[:], synapses.j[:]], np.int64) + starts


def _signs(sources: Any, weights: Floats, conductance: bool) -> Any:
    """Dale's law: the sign that all weights share, or that each source's do beyond chance."""
    positive, negative = (np.bincount(sources, side) > 0 for side in (weights > 0, weights < 0))
    if not (positive.any() and negative.any()):
        return -1 if negative.any() else int(positive.any() or conductance)
    coincidences = np.count_nonzero(weights) - np.count_nonzero(positive | negative)
    return (
        (1 * positive - negative)[sources]
        if coincidences >= 10 and not (positive & negative).any()
        else 0
    )


def _in_flight(pathway: Any) -> bool:
    state = pathway.queue._full_state()
    if len(state) == 2:  # the compiled queue: the slot that was delivered last, and all slots
        return any(len(slot) for k, slot in enumerate(state[1]) if k != state[0])
    return bool(len(state[1]))
