"""A group's step as a graph, and the formulas that run it forwards or carry credit back.

A group's tape has the state after each step's threshold test. From there a step takes in the
spikes that arrived, resets those who fired, integrates and tests again, which is Brian2's order.
"""

import ast
from functools import cache
from typing import Any, NamedTuple

from brian2 import second
from brian2.core.functions import DEFAULT_CONSTANTS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers

from brianlearn.compiler.expressions import COMPARISONS, Graph, Translator, Varies
from brianlearn.generated.vectors import Formula, Place
from brianlearn.model.arithmetic import assigned
from brianlearn.model.dynamics import parse
from brianlearn.model.statements import Statements

#: Names on the tape besides the variables': who fired, and what is sent if that is something else.
FIRED, SMOOTH = "@fired", "@smooth"
#: A noisy neuron counts as being at its threshold where its chance of a spike in a step is this.
_EVEN_CHANCE = 0.05

Port = tuple[tuple[str, float], ...]  # the variables that a drive adds to, and in what proportion


class Shape(NamedTuple):
    """All that a group's code depends on besides its statements. No parameter's value is in it."""

    ports: tuple[Port, ...]
    background: tuple[str, ...]  # the variable of each
    read: str  # the variable that counts as its potential
    read_unit: float
    read_as_tested: bool
    single: bool  # its precision
    #: Whether the smooth stand-in is sent in place of each spike, which makes the adjoint exact.
    smooth: bool = False


class Credit(NamedTuple):
    """What the adjoint is for."""

    #: Where the objective's error enters: "potential", "spikes", nowhere, or the log of the
    #: "chance" of a spike, where the outputs are made to fire as was recorded.
    seeded: str
    at_spikes: bool  # the paper's slope, in place of the surrogate
    parameters: tuple[str, ...]


class Code(NamedTuple):
    """A formula for each step, and one for what that takes from parameters alone.

    The kinds of their places are: `before` and `after` the step, by name on the tape; `drive` and
    `felt` by port; `draw` by number and steps ago; `potential`, `chance`, `error`, and a spike's
    `worth`, `kept` and `penalty`; `adjoint` by variable; `gradient` and `value` by parameter;
    `overflow`; `derived`.
    """

    each_step: Formula
    derived: Formula


class Step:
    """Inputs whose names begin with @ change from step to step; the others are parameters."""

    def __init__(self, code: Statements, shape: Shape) -> None:
        self.code, self.shape, self._equations = code, shape, parse(code.equations)
        self.graph = graph = Graph(_varying)
        driven = {variable for port in shape.ports for variable, _ in port}
        self.variables = sorted(code.written | driven | set(shape.background))
        self.names = [FIRED, *self.variables, *[SMOOTH] * shape.smooth]
        #: The variables that hold a time or a count. Single precision is too coarse for those.
        self.exact = [name for name in self.variables if self._is_exact(name)]
        self.sent = SMOOTH if shape.smooth else FIRED
        self.draws = len(code.draws) + len(shape.background)
        #: Credit beyond this has overflowed, as through an exponential upswing.
        self._largest = 1e30 if shape.single else 1e150
        self._loads: dict[int, Place] = {}
        self._step = graph.input("@step")
        self._before = {name: self._load("before", name) for name in self.variables}
        self._drives = [self._load("drive", k) for k in range(len(shape.ports))]
        self._translate = Translator(graph, self._look_up)
        self._margins: list[int] = []
        self._held: dict[str, int] = {}  # subexpressions, while statements are executed

        self._state, self._ago = dict(self._before), 1
        self._take_in()
        self._ago = 0
        self._execute(code.before)
        begun = self._look_up(shape.read)
        self._execute(f"{code.recovery}\n{code.update}")
        read = self._look_up(shape.read) if shape.read_as_tested else begun
        self._potential = graph("div", read, graph.number(shape.read_unit))
        self._fired, self._soft = graph.zero, graph.zero
        self._tested = dict(self._state)
        if code.threshold:
            self._fired = graph("mul", self._translate(code.threshold), self._ready)
            self._soft = self._smoothed(ast.parse(code.threshold, mode="eval").body, False)
        if code.refractory:
            self._write("lastspike", self._look_up("t"), self._fired)
            self._write("not_refractory", graph.zero, self._fired)
        self._after = {name: self._state[name] for name in self.variables} | {FIRED: self._fired}

    @cache  # noqa: B019, since steps themselves are kept for good
    def forward(self, potential: bool) -> Code:
        """The step, which may keep the `potential`."""
        after = self._after | {SMOOTH: self._soft}
        stores = [(Place("after", name), after[name]) for name in self.names]
        return self._code(stores + [(Place("potential"), self._potential)] * potential, {}, False)

    @cache  # noqa: B019
    def chance(self) -> Code:
        """What the chance of a spike was in the step. If it has no formula, the spike stands in."""
        graph, chance = self.graph, self._load("after", FIRED)
        if self.code.chance:
            self._state = {name: self._load("after", name) for name in self.variables}
            chance = self._translate(self.code.chance)
            chance = graph("select", graph("less", graph.one, chance), graph.one, chance)
            chance = graph("select", graph("less", chance, graph.zero), graph.zero, chance)
        return self._code([(Place("chance"), chance)], {}, False)

    @cache  # noqa: B019
    def backward(self, credit: Credit) -> Code:
        """The adjoint turns the worth of the state after the step into that of the state before."""
        graph, worth = self.graph, self.graph("mul", self._load("kept"), self._load("worth"))
        worth = graph("add", worth, self._load("penalty"))
        seeds = [(self._after[name], self._load("adjoint", name)) for name in self._carried]
        if credit.seeded == "potential":
            seeds.append((self._potential, self._load("error")))
        elif credit.seeded == "spikes":
            worth = graph("add", worth, self._load("error"))
        elif credit.seeded:  # A recorded spike is a given. Its draw is outside 0 to 1.
            free = graph("at_most", graph("abs", self._load("draw", (0, 0))), graph.one)
            worth = graph("mul", worth, free)
        if self.code.threshold:
            self._state = self._tested
            sent = self._smoothed(
                ast.parse(self.code.threshold, mode="eval").body, credit.at_spikes
            )
            seeds.append((sent, worth))
            seeds += [(self._margins[0], self._load("error"))] if credit.seeded == "chance" else []
        # What depends on parameters alone is worked out once, and so is its slope in each of them.
        learned = [graph.input(name) for name in credit.parameters]
        steady = self._derived([node for node, _ in seeds], {})
        tuned = [node for node in steady if not set(learned).isdisjoint(graph.needed([node]))]
        slopes = {node: graph.gradients([(node, graph.one)], learned) for node in tuned}
        carried = [self._before[name] for name in self._carried]
        total = graph.gradients(seeds, [*carried, *self._drives, *tuned])

        overflow = self._load("overflow")

        def finite(node: int, name: str) -> int:
            """Credit that has overflowed is left out, and the overflow's row notes its name."""
            nonlocal overflow
            sound = graph("less", graph("abs", node), graph.number(self._largest))
            mark = graph.number(1 + [*self.variables, *credit.parameters].index(name))
            overflow = graph("select", sound, overflow, mark)
            return graph("select", sound, node, graph.zero)

        stores = [
            (Place("felt", k), finite(total[node], port[0][0]))
            for k, (node, port) in enumerate(zip(self._drives, self.shape.ports, strict=True))
        ]
        for name, parameter in zip(credit.parameters, learned, strict=True):
            share = graph.zero
            for node in tuned:
                own = graph("mul", total[node], slopes[node][parameter])
                share = graph("add", share, graph("select", total[node], own, graph.zero))
            summed = graph("add", self._load("gradient", name), finite(share, name))
            stores.append((Place("gradient", name), summed))
        stores += [(Place("adjoint", n), finite(total[self._before[n]], n)) for n in self._carried]
        stores.append((Place("overflow"), overflow))
        known = {node: Place("after", name) for name, node in self._after.items()}
        return self._code(stores, {k: at for k, at in known.items() if graph.varies[k]}, True)

    def beside_exponentials(self) -> list[int]:
        """If the step takes an exponential of its state: all that it takes from elsewhere."""
        graph = self.graph
        used = graph.needed(self._after.values(), lambda node: not graph.varies[node])
        steep = any(graph.varies[k] and graph.nodes[k].operation == "exp" for k in used)
        return [node for node in used if steep and not graph.varies[node]]

    def credited(self, potential: bool, spikes: bool) -> set[str]:
        """The variables and parameters that credit can reach, over any number of steps, if it
        enters at the `potential` or at the `spikes`."""
        graph, found = self.graph, set[str]()
        entries = [node for node, on in ((self._potential, potential), (self._soft, spikes)) if on]
        while True:
            nodes = graph.sloping(
                [*entries, *(self._after[n] for n in self._carried if n in found)]
            )
            inputs = (
                graph.nodes[k].arguments[0] for k in nodes if graph.nodes[k].operation == "input"
            )
            if (names := {name.removeprefix("@before.") for name in inputs}) <= found:
                return found
            found |= names

    def margins(self) -> list[tuple[int, int]]:
        """How far each of the threshold's comparisons is from holding: at first, and when reset."""
        if not self.code.threshold:
            return []
        tree, found = ast.parse(self.code.threshold, mode="eval").body, []
        for resetting in (False, True):
            self._state, self._margins = {n: self.graph.input(n) for n in self.variables}, []
            if resetting:
                self._execute(self.code.reset, guarded=False)
            self._smoothed(tree, False)
            found.append(self._margins)
        return list(zip(*found, strict=True))

    @property
    def _carried(self) -> list[str]:
        return [
            n for n in self.variables if n in self._equations.names and self._kind(n) == "float"
        ]

    def _is_exact(self, name: str) -> bool:
        if name not in self._equations.parameter_names:
            return name == "lastspike"
        return self._equations[name].dim is second.dim or self._kind(name) == "integer"

    def _kind(self, name: str) -> str:
        return self._equations[name].var_type if name in self._equations.names else "float"

    @property
    def _ready(self) -> int:
        return self._state["not_refractory"] if self.code.refractory else self.graph.one

    def _take_in(self) -> None:
        """The end of the step before: spikes arrive, and those who fired are reset."""
        graph = self.graph
        for drive, port in zip(self._drives, self.shape.ports, strict=True):
            for name, share in port:
                self._add(name, graph("mul", drive, graph.number(share)))
        for k, name in enumerate(self.shape.background):
            count = self._look_up(f"bl_draw_{len(self.code.draws) + k}")
            self._add(name, graph("mul", count, graph.input(f"bl_background_{k}")))
        unreset, fired = dict(self._state), self._load("before", FIRED)
        self._execute(self.code.reset, guarded=False)
        self._state = {n: graph("select", fired, self._state[n], unreset[n]) for n in unreset}

    def _add(self, name: str, amount: int) -> None:
        self._write(name, self.graph("add", self._state[name], amount), self._guard(name))

    def _guard(self, name: str) -> int:
        held = name in self._equations.names and "unless refractory" in self._equations[name].flags
        return self._ready if held else self.graph.one

    def _write(self, name: str, value: int, condition: int) -> None:
        if self._kind(name) == "integer":
            value = self.graph("trunc", value)
        elif self._kind(name) == "boolean":
            value = self.graph("select", value, self.graph.one, self.graph.zero)
        value = self.graph.assuming(condition, value)  # which often leaves only constant factors
        self._state = self._state | {
            name: self.graph("select", condition, value, self._state.get(name, value))
        }

    def _execute(self, code: str, guarded: bool = True) -> None:
        lines = "\n".join(line.strip() for line in code.splitlines())
        statements, settled = ast.parse(lines).body, set[str]()
        for place, statement in enumerate(statements):
            later = assigned("\n".join(map(ast.unparse, statements[place + 1 :])))
            self._hold_subexpressions(ast.unparse(statement), later, settled)
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=expression):
                    value = self._translate(expression)
                case ast.AugAssign(target=ast.Name(id=name), op=operator, value=expression):
                    own, other = self._look_up(name), self._translate(expression)
                    value = self._translate.combine(operator, own, other)
                case _:
                    raise ValueError(f"{ast.unparse(statement)} is no assignment")
            self._write(name, value, self._guard(name) if guarded else self.graph.one)
        self._held = {}

    def _hold_subexpressions(self, line: str, later: set[str], settled: set[str]) -> None:
        """Work out those that a line uses. As in Brian2, one is then `settled` for the rest of the
        code unless a `later` line assigns to a name that stands in it."""
        subexpressions, used = self.code.subexpressions, get_identifiers(line)
        for name in reversed(subexpressions):  # each comes after those that it uses
            used |= get_identifiers(subexpressions[name]) if name in used else set()
        for name, code in subexpressions.items():
            if name in used and name not in settled:
                if name not in self._held and later.isdisjoint(get_identifiers(code)):
                    settled.add(name)
                self._held[name] = self._translate(code)

    def _look_up(self, name: str) -> int:
        graph = self.graph
        if name in self._state:
            return self._state[name]
        if name in self.code.subexpressions:
            held = self._held.get(name)
            return self._translate(self.code.subexpressions[name]) if held is None else held
        if name.startswith("bl_draw_"):
            number = self._load("draw", (place := int(name[8:]), self._ago))
            if self.shape.single and self.code.draws[place:][:1] in (("escape",), ("uniform",)):
                top = graph.number(1 - 2**-24)  # or it could be rounded up to 1
                return graph("select", graph("equal", number, graph.one), top, number)
            return number
        if name == "t":
            steps = graph("sub", self._step, graph.number(self._ago))
            return graph("add", graph.input("t"), graph("mul", steps, graph.input("dt")))
        if name not in self._equations.names and name in DEFAULT_UNITS:
            return graph.number(float(DEFAULT_UNITS[name]))
        if name not in self._equations.names and name in DEFAULT_CONSTANTS:
            return graph.number(DEFAULT_CONSTANTS[name].value)
        return graph.input(name)

    def _smoothed(self, tree: ast.expr, at_spikes: bool) -> int:
        """The spike's stand-in, whose slope is gain / width / (1 + sharpness |margin| / width)²"""
        graph, self._margins = self.graph, []

        def soft(part: ast.expr) -> int:
            match part:
                case ast.BoolOp(op=operator, values=[first, *others]):
                    result, truth = soft(first), self._translate(first)
                    for other in others:  # each part has a slope where the other lets it decide
                        pair = [truth, self._translate(other)]
                        if isinstance(operator, ast.Or):
                            pair = [graph("sub", graph.one, each) for each in pair]
                        own, theirs = (
                            graph("mul", result, pair[1]),
                            graph("mul", soft(other), pair[0]),
                        )
                        result, truth = graph("add", own, theirs), graph("mul", *pair)
                        truth = (
                            graph("sub", graph.one, truth)
                            if isinstance(operator, ast.Or)
                            else truth
                        )
                    return result
                case ast.UnaryOp(op=ast.Not(), operand=operand):
                    return graph.negated(soft(operand))
                case ast.Name(id=name) if name in self.code.subexpressions:
                    return soft(ast.parse(self.code.subexpressions[name].strip(), mode="eval").body)
                case ast.Compare(left=left, ops=[ast.Lt() | ast.LtE()], comparators=[right]):
                    return stand_in(self._margin(left, right))
                case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE()], comparators=[right]):
                    return stand_in(self._margin(right, left))
            return graph.zero

        def stand_in(margin: int) -> int:
            self._margins.append(margin)
            if at_spikes:
                return graph("mul", margin, self._fired)
            sharpness, gain = graph.input("bl_sharpness"), graph.input("bl_gain")
            scale = graph("div", sharpness, graph.input(f"bl_width_{len(self._margins) - 1}"))
            rise = graph("add", graph("softsign", graph("mul", margin, scale)), graph.one)
            return graph("mul", rise, graph("div", gain, sharpness))

        return graph("mul", soft(tree), self._ready)

    def _margin(self, low: ast.expr, high: ast.expr) -> int:
        """How far `high` is above `low`; or if that is rand(), the logarithm of its chance."""
        graph = self.graph
        for draw, other in ((low, high), (high, low)):
            name = getattr(draw, "id", "")
            if name.startswith("bl_draw_") and self.code.draws[int(name[8:])] != "normal":
                chance = self._translate(other)
                chance = chance if draw is low else graph("sub", graph.one, chance)
                least = graph.number(1e-36 if self.shape.single else 1e-300)
                chance = graph("select", graph("less", chance, least), least, chance)
                return graph("log", graph("div", chance, graph.number(_EVEN_CHANCE)))
        return graph("sub", self._translate(high), self._translate(low))

    def _load(self, kind: str, name: Any = None) -> int:
        self._loads[node := self.graph.input(f"@{kind}.{name}")] = Place(kind, name)
        return node

    def _derived(self, results: list[int], known: dict[int, Place]) -> list[int]:
        """The values that the results take from parameters alone."""
        graph = self.graph
        used = graph.needed(results, lambda node: node in known or not graph.varies[node])
        return [k for k in used if not graph.varies[k] and graph.nodes[k].operation != "number"]

    def _code(
        self, stores: list[tuple[Place, int]], known: dict[int, Place], descending: bool
    ) -> Code:
        graph, results = self.graph, [node for _, node in stores]
        derived = {node: Place("derived", node) for node in self._derived(results, known)}
        places = known | self._loads | derived
        loads = {k: places[k] for k in graph.needed(results, places.__contains__) if k in places}
        nodes = {k: graph.nodes[k] for k in graph.needed(derived)}
        values = {
            k: Place("value", *n.arguments) for k, n in nodes.items() if n.operation == "input"
        }
        exact = self._exactly(results, loads)
        filling = [(place, node) for node, place in derived.items()]
        return Code(
            Formula(graph, loads, stores, self._step, descending, exact),
            Formula(graph, values, filling, exact=exact),
        )

    def _exactly(self, results: list[int], loads: dict[int, Place]) -> frozenset[int]:
        """The nodes that depend on the time and on `exact` variables alone, and the parameters that
        go into those. They stay in double precision, so that no event moves to another step."""
        graph, found = self.graph, {self._step}
        found |= {k for k, at in loads.items() if at.name in self.exact and at.kind != "adjoint"}
        handed_on = set(found)  # a comparison's 0 or 1 is exact in any precision
        for node in graph.needed(results, loads.__contains__):
            operation, arguments = graph.nodes[node]
            if node in loads or operation in ("number", "input"):
                continue
            operands = arguments[1:] if operation == "select" else arguments
            moving = {k for k in operands if graph.varies[k]}
            if moving & handed_on and (operation == "select" or moving <= found):
                found |= {node, *(k for k in operands if not graph.varies[k])}
                handed_on |= set() if operation in COMPARISONS else {node}
        return frozenset(found)


def _varying(name: str) -> Varies:
    if name == "@step":
        return Varies.WITH_TIME
    return Varies.WITH_STATE if name.startswith("@") else Varies.NEVER


_STEPS: dict[tuple[object, ...], Step] = {}


def step_for(code: Statements, shape: Shape) -> Step:
    """The step, which is generated once in a process."""
    key = (*code[:7], shape)
    if key not in _STEPS:
        _STEPS[key] = Step(code, shape)
    return _STEPS[key]
