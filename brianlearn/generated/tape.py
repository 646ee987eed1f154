"""A model's arrays for the generated code: one episode forwards, and its gradients."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from brian2 import volt

from brianlearn.arrays import Floats, Ints
from brianlearn.compiled.jit import Bound
from brianlearn.compiled.state import Events
from brianlearn.generated import loops
from brianlearn.generated import step as rows
from brianlearn.generated.machine import LANES
from brianlearn.generated.step import Code, Credit, Port, Shape, step_for
from brianlearn.model.group import Group
from brianlearn.model.model import Model
from brianlearn.model.statements import statements

Parameters = Mapping[tuple[int, str], Floats]  # by the group's place and the parameter's name
_GENERATING = threading.Lock()  # all tapes of one kind of neuron share its graph


class Slope(NamedTuple):
    """How credit passes through a spike. With no `sharpness`, only where one was fired."""

    sharpness: float | None
    resolution_ms: float = 0.0


class Gradients(NamedTuple):
    """An array for each connection, and for each parameter that learns."""

    weights: list[Floats]
    delays: list[Floats]  # per ms; none unless they were asked for
    parameters: Parameters


def read_unit(group: Group, variable: str) -> float:
    """Potentials are kept in mV, and anything else in SI units."""
    return 1e-3 if group.dynamics.dimensions(variable) is volt.dim else 1.0


class _Neurons:
    """One group's arrays, as [..., row, neuron], padded to whole vectors."""

    def __init__(self, group: Group, steps: int, dt: float, read: str, smooth: bool) -> None:
        self.group, self.size, self.width = group, group.size, -(-group.size // LANES) * LANES
        self.ports = list(dict.fromkeys(port_of(group.adds(each))[0] for each in group.connections))
        dynamics, background = group.dynamics, tuple(each.variable for each in group.background)
        shape = Shape(
            tuple(self.ports),
            background,
            read,
            read_unit(group, read),
            dynamics.read_as_tested,
            smooth,
        )
        self.step = step = step_for(statements(dynamics), shape)
        self.tape = _zeros(steps + 1, step.rows, self.width)
        self.draws = _zeros(steps + 1, step.draws, self.width)
        self.values: dict[str, Any] = {"dt": dt, "i": np.arange(group.size), "N": group.size}
        self.values |= {f"bl_background_{k}": b.weight for k, b in enumerate(group.background)}
        for name, row in step.row_of.items():
            self.tape[0, row] = self._padded(group.value(name))
        for k, pair in enumerate(step.margins()):
            first, reset = (np.abs(m).mean() for m in step.graph.evaluate(list(pair), self.value))
            width = np.fmax(first, reset / 2)
            self.values[f"bl_width_{k}"] = width if 0 < width < math.inf else 1.0
        self._derived: dict[int, tuple[Code, Floats]] = {}

    def value(self, name: str) -> Any:
        if name.startswith("@"):
            return 0.0
        return self.values[name] if name in self.values else self.group.value(name)

    def derived(self, code: Code) -> Floats:
        """The array that `code` takes its parameters from."""
        if code.address not in self._derived:
            self._derived[code.address] = code, _zeros(len(code.derived), self.width)
            self.refresh()
        return self._derived[code.address][1]

    def refresh(self) -> None:
        for code, array in self._derived.values():
            for row, values in zip(
                array, self.step.graph.evaluate(code.derived, self.value), strict=True
            ):
                row[:] = self._padded(values)

    def _padded(self, values: Any) -> Any:
        return np.resize(values, self.width) if np.ndim(values) else values


def port_of(adds: Mapping[str, Any]) -> tuple[Port, float]:
    """The proportions of what a spike adds; and the first amount, which multiplies the weights."""
    first = next((float(amount) for amount in adds.values() if float(amount)), 1.0)
    return tuple((name, float(amount) / first) for name, amount in adds.items()), first


class Tape:
    """`reads` has each group's variable that is kept, and `longest` each connection's top delay."""

    def __init__(
        self,
        model: Model,
        steps: int,
        reads: Sequence[str],
        longest: Sequence[int],
        smooth: bool = False,
    ) -> None:
        self.model, self.steps, self._dt = model, steps, float(model.dt)
        with _GENERATING:
            self.groups = [
                _Neurons(group, steps, self._dt, variable, smooth)
                for group, variable in zip(model.groups, reads, strict=True)
            ]
            codes = [each.step.forward for each in self.groups]
        self._firsts = np.cumsum([0, model.sizes[0], *(each.width for each in self.groups)])
        self._columns = np.cumsum([0, *(len(each.ports) * each.width for each in self.groups)])
        self._wire(max(longest, default=0))
        room = steps * sum(model.sizes[1:])
        self._sent = loops.Sent(
            np.zeros(steps + 1, np.int64), np.zeros(room, np.int32), np.zeros(room)
        )
        self._order = np.zeros(0, np.int64)
        self._table = self._addresses()
        self._loops = Bound(loops.forward), Bound(loops.backward)
        self._backs: dict[Any, tuple[Ints, list[Any], loops.Back]] = {}
        self._chains: dict[Any, int] = {}
        self._shown: Events | None = None
        self.use_slope(Slope(1.0))
        for index, (each, code) in enumerate(zip(self.groups, codes, strict=True)):
            self._table[index, [loops.CODE, rows.DERIVED]] = (
                code.address,
                each.derived(code).ctypes.data,
            )

    def _wire(self, longest: int) -> None:
        sources, columns, self._factors = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], []
        for link in self.model.links:
            target, (source, neuron) = self.groups[link.target], link.ends
            port, amount = port_of(target.group.adds(link.connection))
            sources.append(self._firsts[link.source + 1] + source)
            columns.append(
                self._columns[link.target] + target.ports.index(port) * target.width + neuron
            )
            self._factors.append(amount * link.connection.gains)
        source = np.concatenate(sources)
        self._sorted = np.argsort(source, kind="stable")
        self._unsorted = np.split(
            np.argsort(self._sorted), np.cumsum(list(map(len, sources)))[1:-1]
        )
        self._column = np.concatenate(columns)[self._sorted]
        starts = np.searchsorted(source[self._sorted], np.arange(self._firsts[-1] + 1))
        row = max(LANES, int(self._columns[-1]))
        self._span = (longest + 3) * row
        self._wiring = loops.Wiring(
            starts, self._column.copy(), np.zeros(len(source)), row, self.model.sizes[0]
        )
        self._drive = _zeros(self._span)

    def _addresses(self) -> Ints:
        table = np.zeros((len(self.groups), loops.FIELDS), np.int64)
        for index, (row, each) in enumerate(zip(table, self.groups, strict=True)):
            row[[loops.TAPE, loops.TAPE_STEP]] = each.tape.ctypes.data, each.tape[0].nbytes
            row[[loops.NOISE, loops.NOISE_STEP]] = each.draws.ctypes.data, each.draws[0].nbytes
            row[[loops.WIDTH, loops.SIZE]] = each.width, each.size
            row[[loops.COLUMN, loops.FIRST]] = self._columns[index], self._firsts[index + 1]
            row[loops.SENT] = 8 * each.step.sent_row * each.width
        return table

    def set(
        self, weights: Sequence[Floats], delay_steps: Sequence[Ints], parameters: Parameters
    ) -> None:
        """Take on what has been learned."""
        for places, values, factor, delays in zip(
            self._unsorted, weights, self._factors, delay_steps, strict=False
        ):
            self._wiring.weights[places] = np.ravel(values * factor)
            self._wiring.offsets[places] = (
                self._column[places] + np.ravel(delays) * self._wiring.row
            )
        for (index, name), values in parameters.items():
            self.groups[index].values[name] = values.copy()
        for index in {index for index, _ in parameters}:
            self.groups[index].refresh()

    def use_slope(self, slope: Slope) -> None:
        """Set the surrogate. Its gain keeps the credit per ms the same at any time step."""
        self._slope = slope
        for each in self.groups:
            each.values |= {
                "bl_sharpness": slope.sharpness or 1,
                "bl_gain": min(1, 1000 * self._dt),
            }
            each.refresh()

    def compile(self, shown: Events, backwards: bool) -> None:
        """Compile the loops now, so that the first episode is not taken for a slow one."""
        self._loops[0].compile(
            self._table, self._wiring, shown, self._sent, self._drive, self._span, self._order
        )
        if backwards:
            empty = np.zeros(0)
            back = loops.Back(empty, empty, empty, 0, empty, empty)
            self._loops[1].compile(self._table, self._wiring, self._sent, self._drive, back)

    def run(self, shown: Events, *, filled: bool = False) -> None:
        """Run an episode on the draws that are in place, or follow one that `filled` the tape."""
        if len(shown.steps) > len(self._order):
            self._order = np.zeros(len(shown.steps), np.int64)
            room = self.steps * sum(self.model.sizes[1:]) + len(shown.steps)
            self._sent = self._sent._replace(
                neurons=np.zeros(room, np.int32), amounts=np.zeros(room)
            )
        self._shown = shown
        table = self._table.copy() if filled else self._table
        if filled:
            table[:, loops.CODE] = 0
        self._loops[0](table, self._wiring, shown, self._sent, self._drive, self._span, self._order)

    def spikes(self, index: int) -> Floats:
        """A view of a group's spikes, as [step, neuron]."""
        return self.groups[index].tape[1:, rows.FIRED, : self.groups[index].size]

    def potentials(self, index: int) -> Floats:
        """A view of a group's potentials."""
        return self.groups[index].tape[1:, rows.POTENTIAL, : self.groups[index].size]

    def counts(self) -> list[Any]:
        """The spikes of each neuron of each group."""
        fired = self._sent.neurons[: self._sent.starts[-1]]
        counts = np.bincount(fired, minlength=self._firsts[-1])
        return [
            counts[first : first + each.size]
            for first, each in zip(self._firsts[1:], self.groups, strict=False)
        ]

    def gradients(
        self,
        error: Floats,
        seeded: str,
        slope: Slope,
        penalties: Sequence[Floats],
        parameters: Parameters,
        delays: bool,
    ) -> Gradients:
        """Those of Σ error × the outputs' potential or spikes + Σ penalties × spike counts."""
        if slope != self._slope:
            self.use_slope(slope)
        key = (seeded, slope, tuple(parameters), delays)
        if key not in self._backs:
            self._backs[key] = self._prepare(*key)
        table, arrays, back = self._backs[key]
        outputs = self.model.outputs
        arrays[-1][0][:, outputs.start : outputs.stop] = error
        for first, own in zip(self._firsts[1:], penalties, strict=False):
            back.penalty[first : first + len(own)] = own
        for array in (back.weights, back.delays, *(a for _, *own, _ in arrays for a in own)):
            array.fill(0)
        self._loops[1](table, self._wiring, self._sent, self._drive, back)

        shapes = [link.connection.weights.shape for link in self.model.links]
        parts = list(zip(self._unsorted, shapes, self._factors, strict=False))
        return Gradients(
            [back.weights[at].reshape(shape) * factor for at, shape, factor in parts],
            [back.delays[at].reshape(shape) / (1000 * self._dt) for at, shape, _ in parts * delays],
            {
                (k, name): self._through_derived(k, name, values, *arrays[k][2:])
                for (k, name), values in parameters.items()
            },
        )

    def _prepare(
        self, seeded: str, slope: Slope, parameters: tuple[tuple[int, str], ...], delays: bool
    ) -> tuple[Ints, list[Any], loops.Back]:
        table, arrays, synapses = self._addresses(), [], len(self._wiring.weights)
        every = max(1, round(slope.resolution_ms / 1000 / self._dt)) if slope.sharpness else 0
        felt, (worth, penalty) = _zeros(self._span), _zeros(2, self._firsts[-1])
        back = loops.Back(
            felt, worth, penalty, every, np.zeros(synapses), np.zeros(synapses * delays)
        )
        for index, (row, each) in enumerate(zip(table, self.groups, strict=True)):
            last, names = each is self.groups[-1], tuple(n for k, n in parameters if k == index)
            credit = Credit(seeded * last, slope.sharpness is None, names)
            with _GENERATING:
                code, tuned, reads_drive = each.step.backward(credit)
            error, adjoint = (
                _zeros(self.steps * last, each.width),
                _zeros(each.step.rows, each.width),
            )
            gradient = _zeros(len(tuned), each.width)
            arrays.append((error, adjoint, gradient, tuned))
            row[[loops.CODE, rows.DERIVED]] = code.address, each.derived(code).ctypes.data
            row[[loops.ERROR, loops.ERROR_STEP]] = error.ctypes.data, 8 * each.width
            row[[rows.ADJOINT, rows.GRADIENT]] = adjoint.ctypes.data, gradient.ctypes.data
            row[rows.WORTH] = worth[self._firsts[index + 1] :].ctypes.data
            if reads_drive and len(self._drive) == self._span and self._shown:  # so keep it all
                self._drive = _zeros(self._span + self.steps * self._wiring.row)
                self.run(self._shown, filled=True)
        return table, arrays, back

    def _through_derived(
        self, index: int, name: str, values: Floats, gradient: Floats, tuned: dict[int, int]
    ) -> Floats:
        """A parameter's gradient, from those of the values that are derived from it."""
        each = self.groups[index]
        graph, key = each.step.graph, (index, name, *tuned.values())
        if key not in self._chains:
            with _GENERATING:
                seeds = [(node, graph.input(f"#{row}")) for row, node in tuned.items()]
                (self._chains[key],) = graph.gradients(seeds, [graph.input(name)]).values()
        (total,) = graph.evaluate(
            [self._chains[key]],
            lambda n: gradient[int(n[1:]), : each.size] if n[0] == "#" else each.value(n),
        )
        total = np.broadcast_to(np.nan_to_num(total), each.size)
        return total if len(values) == each.size else total.sum(keepdims=True)


def _zeros(*shape: int) -> Floats:
    """Zeros that begin a cache line, so that no vector straddles two."""
    spare = np.zeros(math.prod(shape) + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + math.prod(shape)].reshape(shape)
