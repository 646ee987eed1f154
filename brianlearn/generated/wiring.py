"""What all threads share of a network: its weights and parameters, laid out for machine code."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from brianlearn.arrays import Floats, aligned, nearest_steps, whole
from brianlearn.compiled import moves
from brianlearn.compiled.machine import Call, Given, Program, once
from brianlearn.generated import table
from brianlearn.generated.neurons import Neurons, port_of
from brianlearn.generated.scattered import Scattered
from brianlearn.generated.synapses import Route, Synapses
from brianlearn.model.model import Model


class Learned(NamedTuple):
    """Values or their gradients: an array for each connection, and for each learned parameter."""

    weights: Sequence[Floats]
    delays: Sequence[Floats]  # in ms
    parameters: Mapping[tuple[int, str], Floats]  # by the group's place and the parameter's name

    @property
    def everything(self) -> list[Floats]:
        return [*self.weights, *self.delays, *self.parameters.values()]


class Wiring:
    """It follows the arrays in `learned` whenever it is told to `refresh`.

    `reads` has each group's variable that counts as its potential, and `longest` the most ms that
    each connection's delays can learn to be, or None. Gradients are summed in one flat array.
    """

    def __init__(
        self,
        model: Model,
        steps: int,
        dt: float,
        reads: Sequence[str],
        learned: Learned,
        longest: Sequence[float | None],
        real: Any = np.float64,
        smooth: float | None = None,
        predicts: bool = False,
    ) -> None:
        #: Whether tapes keep the last group's chances of a spike.
        self.predicts = predicts
        self.model, self.steps, self.dt, self.real, self.smooth = model, steps, dt, real, smooth
        self.learned, self.groups = learned, list[Neurons]()
        for index, (group, read) in enumerate(zip(model.groups, reads, strict=True)):
            own = {name: v for (place, name), v in learned.parameters.items() if place == index}
            self.groups.append(Neurons(group, float(model.dt), read, own, real, bool(smooth)))
        #: The groups, in an order in which they can run. Those on a loop are together.
        self.stages = _stages(model)
        #: The number of the first input, and of each group's first neuron.
        widths = model.sizes[0], *(each.width for each in self.groups)
        self.firsts = np.cumsum([0, *(whole(width, 16) for width in widths)])
        self.synapses = [self._laid_out(index, top) for index, top in enumerate(longest)]
        lengths = [each.length for each in self.synapses]
        lengths += [whole(self.groups[index].width, 16) for index, _ in learned.parameters]
        *self._starts, self.length = map(int, np.cumsum([0, *lengths]))
        #: The variables whose credit has overflowed, which is said once for each.
        self.overflowed: set[str] = set()
        self._refreshing: tuple[int, Program] | None = None
        self.refresh()

    def _laid_out(self, index: int, longest: float | None) -> Synapses:
        link, end = self.model.links[index], self.steps * self.dt  # a longer delay never delivers
        target, delays = self.groups[link.target], self.learned.delays[index]
        delay_steps = nearest_steps(np.minimum(delays, end), self.dt)
        factors = port_of(target.group.adds(link.connection))[1] * np.asarray(link.connection.gains)
        route = Route(
            link,
            self.real,
            self.steps,
            self.dt,
            self.learned.weights[index],
            np.ascontiguousarray(factors) if factors.ndim else float(factors),
            delays,
            delay_steps,
            longest is not None,
            int(delay_steps.max(initial=int(nearest_steps(min(longest or 0, end), self.dt)))),
            target.width,
            any(link.source in stage and link.target in stage for stage in self.stages),
        )
        return table.Table(route) if table.suits(route) else Scattered(route)

    def refresh(self) -> None:
        """Take on what has been learned."""
        calls = [call for each in self.groups for call in each.refresh()]
        if self._refreshing is None or self._refreshing[0] != len(calls):  # there is a new adjoint
            synapses = (call for each in self.synapses for call in each.refresh())
            self._refreshing = len(calls), Program(once(*calls, *synapses))
        self._refreshing[1]()

    def into(self, groups: Sequence[int]) -> list[Synapses]:
        """The connections that lead to these groups."""
        return [each for each in self.synapses if each.route.link.target in groups]

    def port(self, synapses: Synapses) -> int:
        """Which of its target's drives a connection adds to."""
        link = synapses.route.link
        target = self.groups[link.target]
        return target.ports.index(port_of(target.group.adds(link.connection))[0])

    def gradient(self, key: int | tuple[int, str]) -> Given:
        """Where a connection's gradient is summed, or a parameter's."""
        keys = [*range(len(self.synapses)), *self.learned.parameters]
        return Given(self.real, self._starts[keys.index(key)])

    def folding(self) -> list[Call]:
        """Sum the neurons' shares in each parameter that is one value for all of them."""
        return [
            moves.fold(self.gradient(key), self.groups[key[0]].size)
            for key, values in self.learned.parameters.items()
            if len(values) == 1
        ]

    def gathering(self, to: Learned) -> list[Call]:
        """Copy a flat gradient to arrays like the learned ones. Fixed delays get nothing."""
        calls = self.folding()
        for own, (first, places, factors) in zip(to.everything, self._places(), strict=True):
            calls.append(moves.gather(own, places, Given(self.real, first), factors, len(places)))
        return calls

    def scales(self, sizes: Sequence[float]) -> Any:
        """Factors that turn a flat gradient into that of each learned array, times its size."""
        scales = aligned(self.length, dtype=self.real)
        for size, (first, places, factors) in zip(sizes, self._places(), strict=True):
            scales[first + places] = size * np.ravel(factors)
        return scales

    def _places(self) -> list[tuple[int, Any, Any]]:
        """For each learned array: from where its gradient is kept, at which places, times what."""
        weights, delays = [], []
        for first, each in zip(self._starts, self.synapses, strict=False):
            weights.append((first, each.places, each.route.factors))
            moving = each.places if each.route.moving else each.places[:0]
            delays.append((first + each.length // 2, moving, 1 / self.dt))
        parameters = [
            (self.gradient(key).first, np.arange(len(values), dtype=np.int32), 1.0)
            for key, values in self.learned.parameters.items()
        ]
        return [*weights, *delays, *parameters]


def _stages(model: Model) -> list[tuple[int, ...]]:
    reaches = np.eye(count := len(model.groups), dtype=bool)
    for link in model.links:
        reaches[link.source, link.target] |= link.source >= 0
    for between in range(count):
        reaches |= reaches[:, [between]] & reaches[between]
    stages = [tuple(np.flatnonzero(both).tolist()) for both in reaches & reaches.T]
    before = {own: [s for s in stages if s != own and reaches[s[0], own[0]]] for own in stages}
    return list(TopologicalSorter(before).static_order())
