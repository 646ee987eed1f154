"""A group's step as a graph, and as machine code that runs it forwards or carries credit back.

A group's tape has the state after each step's threshold test. From there a step takes in the
spikes that arrived, resets those who fired, integrates and tests again, which is Brian2's order.
"""

import ast
from functools import cache, cached_property
from typing import NamedTuple

from brian2.core.functions import DEFAULT_CONSTANTS
from brian2.core.namespace import DEFAULT_UNITS

from brianlearn.generated import machine
from brianlearn.generated.expressions import Graph, Translator
from brianlearn.generated.machine import Place
from brianlearn.model.dynamics import parse
from brianlearn.model.statements import Statements

#: The arrays that the machine code works on. `loops.py` has their addresses in this order.
BEFORE, AFTER, DRAWS, SEED, DRIVE, FELT, DERIVED, ADJOINT, WORTH, GRADIENT = range(10)
#: The first rows of a step on the tape. The variables follow.
FIRED, POTENTIAL, FIRST_VARIABLE = range(3)
#: A noisy neuron counts as being at its threshold where its chance of a spike in a step is this.
_EVEN_CHANCE = 0.05
_LARGEST = 1e150  # credit beyond this has overflowed, as through an exponential upswing

Port = tuple[tuple[str, float], ...]  # the variables that a drive adds to, and in what proportion


class Shape(NamedTuple):
    """All that a group's code depends on besides its statements. No parameter's value is in it."""

    ports: tuple[Port, ...]
    background: tuple[str, ...]  # the variable of each
    read: str  # the variable on the tape
    read_unit: float
    read_as_tested: bool
    #: Whether the smooth stand-in is sent in place of each spike, which makes the adjoint exact.
    smooth: bool = False


class Credit(NamedTuple):
    """What the adjoint is for."""

    seeded: str  # where the objective's error enters: "potential", "spikes" or nowhere
    at_spikes: bool  # the paper's slope, in place of the surrogate
    parameters: tuple[str, ...]


class Code(NamedTuple):
    """A compiled function, and the values that it wants in the rows of `DERIVED`."""

    address: int
    derived: list[int]


class Step:
    """Inputs whose names begin with @ change from step to step; the others are parameters."""

    def __init__(self, code: Statements, shape: Shape) -> None:
        self.code, self.shape, self._equations = code, shape, parse(code.equations)
        self.graph = graph = Graph(lambda name: name.startswith("@"))
        driven = {variable for port in shape.ports for variable, _ in port}
        self.variables = sorted(code.written | driven | set(shape.background))
        self.rows = FIRST_VARIABLE + len(self.variables) + shape.smooth
        self.sent_row = self.rows - 1 if shape.smooth else FIRED
        self.draws = len(code.draws) + len(shape.background)
        self._loads: dict[int, Place] = {}
        self._step = graph.input("@step")
        self._before = {name: self._load(BEFORE, row) for name, row in self.row_of.items()}
        self._drives = [self._load(DRIVE, k) for k in range(len(shape.ports))]
        self._translate = Translator(graph, self._look_up)
        self._margins: list[int] = []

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
        self._after = self._state

    @property
    def row_of(self) -> dict[str, int]:
        """Each variable's row on the tape."""
        return {name: FIRST_VARIABLE + k for k, name in enumerate(self.variables)}

    @cached_property
    def forward(self) -> Code:
        """The step, which returns whether anything is to be sent."""
        stores = [(Place(AFTER, row), self._after[name]) for name, row in self.row_of.items()]
        stores += [(Place(AFTER, FIRED), self._fired), (Place(AFTER, POTENTIAL), self._potential)]
        stores += [(Place(AFTER, self.sent_row), self._soft)] * self.shape.smooth
        return self._compiled(stores, self._soft if self.shape.smooth else self._fired, {}, 2)

    @cache  # noqa: B019, since steps themselves are kept for good
    def backward(self, credit: Credit) -> tuple[Code, dict[int, int], bool]:
        """The adjoint; the derived value in each row of `GRADIENT`; and whether it reads `DRIVE`.

        It turns what the state after the step is worth into what the state before it is.
        """
        graph, worth = self.graph, self._load(WORTH, 0)
        seeds = [(self._after[n], self._load(ADJOINT, k)) for k, n in self._carried]
        if credit.seeded == "potential":
            seeds.append((self._potential, self._load(SEED, 0)))
        elif credit.seeded:
            worth = graph("add", worth, self._load(SEED, 0))
        if self.code.threshold:
            self._state = self._tested
            sent = self._smoothed(
                ast.parse(self.code.threshold, mode="eval").body, credit.at_spikes
            )
            seeds.append((sent, worth))
        # What depends on parameters alone is worked out once, and so is its share of the gradient.
        learned = {graph.input(name) for name in credit.parameters}
        steady = self._derived([node for node, _ in seeds], {})
        tuned = [node for node in steady if learned & set(graph.needed([node]))]
        carried = [self._before[name] for _, name in self._carried]
        total = graph.gradients(seeds, [*carried, *self._drives, *tuned])

        def finite(node: int) -> int:
            sound = graph("less", graph("abs", node), graph.number(_LARGEST))
            return graph("select", sound, node, graph.zero)

        stores = [(Place(ADJOINT, k), finite(total[self._before[n]])) for k, n in self._carried]
        stores += [(Place(FELT, k), finite(total[node])) for k, node in enumerate(self._drives)]
        for k, node in enumerate(tuned):
            stores.append(
                (Place(GRADIENT, k), graph("add", self._load(GRADIENT, k), finite(total[node])))
            )
        known = {self._after[name]: Place(AFTER, row) for name, row in self.row_of.items()}
        known |= {self._fired: Place(AFTER, FIRED)}
        known = {node: place for node, place in known.items() if graph.varies[node]}
        used = graph.needed([node for _, node in stores], known.__contains__)
        reads_drive = not set(used).isdisjoint(self._drives)
        return self._compiled(stores, graph.zero, known, -1), dict(enumerate(tuned)), reads_drive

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
    def _carried(self) -> list[tuple[int, str]]:
        smooth = [n for n in self.variables if n in self._equations.names and self._is_float(n)]
        return list(enumerate(smooth))

    def _is_float(self, name: str) -> bool:
        return name not in self._equations.names or self._equations[name].var_type == "float"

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
        unreset, fired = dict(self._state), self._load(BEFORE, FIRED)
        self._execute(self.code.reset, guarded=False)
        self._state = {n: graph("select", fired, self._state[n], unreset[n]) for n in unreset}

    def _add(self, name: str, amount: int) -> None:
        self._write(name, self.graph("add", self._state[name], amount), self._guard(name))

    def _guard(self, name: str) -> int:
        held = name in self._equations.names and "unless refractory" in self._equations[name].flags
        return self._ready if held else self.graph.one

    def _write(self, name: str, value: int, condition: int) -> None:
        value = value if self._is_float(name) else self.graph("trunc", value)
        value = self.graph.assuming(condition, value)  # which often leaves only constant factors
        self._state = self._state | {
            name: self.graph("select", condition, value, self._state.get(name, value))
        }

    def _execute(self, code: str, guarded: bool = True) -> None:
        lines = "\n".join(line.strip() for line in code.splitlines())
        for statement in ast.parse(lines).body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=expression):
                    value = self._translate(expression)
                case ast.AugAssign(target=ast.Name(id=name), op=operator, value=expression):
                    own, other = self._look_up(name), self._translate(expression)
                    value = self._translate.combine(operator, own, other)
                case _:
                    raise ValueError(f"{ast.unparse(statement)} is no assignment")
            self._write(name, value, self._guard(name) if guarded else self.graph.one)

    def _look_up(self, name: str) -> int:
        graph = self.graph
        if name in self._state:
            return self._state[name]
        if name in self.code.subexpressions:
            return self._translate(self.code.subexpressions[name])
        if name.startswith("bl_draw_"):  # the table begins a step early
            return self._load(DRAWS, (1 - self._ago) * self.draws + int(name[8:]))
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
            x = graph("div", margin, graph.input(f"bl_width_{len(self._margins) - 1}"))
            sharpness, gain = graph.input("bl_sharpness"), graph.input("bl_gain")
            bend = graph("add", graph.one, graph("mul", sharpness, graph("abs", x)))
            rise = graph("add", graph("div", x, bend), graph("div", graph.one, sharpness))
            return graph("mul", gain, rise)

        return graph("mul", soft(tree), self._ready)

    def _margin(self, low: ast.expr, high: ast.expr) -> int:
        """How far `high` is above `low`; or if that is rand(), the logarithm of its chance."""
        graph = self.graph
        for draw, other in ((low, high), (high, low)):
            name = getattr(draw, "id", "")
            if name.startswith("bl_draw_") and self.code.draws[int(name[8:])] != "normal":
                chance = self._translate(other)
                chance = chance if draw is low else graph("sub", graph.one, chance)
                least = graph.number(1e-300)
                chance = graph("select", graph("less", chance, least), least, chance)
                return graph("log", graph("div", chance, graph.number(_EVEN_CHANCE)))
        return graph("sub", self._translate(high), self._translate(low))

    def _load(self, array: int, row: int) -> int:
        self._loads[node := self.graph.input(f"@{array}.{row}")] = Place(array, row)
        return node

    def _derived(self, results: list[int], known: dict[int, Place]) -> list[int]:
        """The values that the results take from parameters alone."""
        graph = self.graph
        used = graph.needed(results, lambda node: node in known or not graph.varies[node])
        return [k for k in used if not graph.varies[k] and graph.nodes[k].operation != "number"]

    def _compiled(
        self, stores: list[tuple[Place, int]], watched: int, known: dict[int, Place], onward: int
    ) -> Code:
        results = [watched, *(node for _, node in stores)]
        derived = self._derived(results, known)
        loads = known | self._loads | {node: Place(DERIVED, k) for k, node in enumerate(derived)}
        # The tape outgrows the cache, so the rows of the step to come are asked for early.
        places = [loads.get(node) for node in self.graph.needed(results, loads.__contains__)]
        rows = {at.row for at in (*places, *dict(stores)) if at and at.array in (BEFORE, AFTER)}
        ahead = [Place(BEFORE, row + onward * self.rows) for row in sorted(rows)]
        address = machine.compiled(self.graph, loads, stores, self._step, watched, ahead)
        return Code(address, derived)


_STEPS: dict[tuple[object, ...], Step] = {}


def step_for(code: Statements, shape: Shape) -> Step:
    """The step, which is generated once in a process."""
    key = (*code[:7], shape)
    if key not in _STEPS:
        _STEPS[key] = Step(code, shape)
    return _STEPS[key]
