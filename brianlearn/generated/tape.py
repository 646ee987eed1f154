"""One thread's episode: its arrays, and the programs that run it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from brianlearn.arrays import Floats, Ints, aligned, whole
from brianlearn.compiled import moves
from brianlearn.compiled.machine import Call, Program, once
from brianlearn.compiled.state import Events
from brianlearn.generated import spikes
from brianlearn.generated.neurons import Neurons
from brianlearn.generated.phases import Phases
from brianlearn.generated.spikes import Listed
from brianlearn.generated.step import FIRED, Code, Credit
from brianlearn.generated.synapses import Synapses
from brianlearn.generated.vectors import Place, Rows
from brianlearn.generated.wiring import Wiring


class Slope(NamedTuple):
    """How credit passes through a spike. With no `sharpness`, only where one was fired."""

    sharpness: float | None
    resolution_ms: float = 0.0


class Aim(NamedTuple):
    """What credit is carried back for: an error in the outputs' "potential", "spikes" or log
    "chance"."""

    seeded: str
    slope: Slope


class Track:
    """A group's part of a tape. Only the names in `kept` have a row for each step."""

    def __init__(
        self, neurons: Neurons, steps: int, reach: int, kept: Iterable[str], potential: bool
    ) -> None:
        self.neurons, self.size, self.steps = neurons, neurons.size, steps
        width, step, real = neurons.width, neurons.step, neurons.real
        self.state = {
            name: aligned(
                steps + 1 if name in kept else 1, width, dtype=float if name in step.exact else real
            )
            for name in step.names
        }
        self.potential = aligned(steps * potential, width)
        self.draws = aligned(step.draws, steps + 1, width)
        self.room = Phases.of(steps, real).steps  # the steps that a product may touch
        self.drives = [self.rows(max(steps + reach, self.room) + 1) for _ in neurons.ports]
        self.sent = spikes.listed(steps, steps * neurons.size, real)
        self.code = neurons.code(potential)
        #: For each neuron 0; or the place + 1 of a variable or parameter whose credit overflowed.
        self.overflow = aligned(width, dtype=real)

    def rows(self, count: int) -> Any:
        """Zeros for so many steps, and room to be transposed."""
        return aligned(whole(count, moves.TILE), self.neurons.width, dtype=self.neurons.real)

    def after(self, name: str, ago: int = 0) -> Rows:
        """Where a name is after each step, or before it."""
        array = self.state[name]
        return Rows(array[1 - ago :], array.shape[1]) if len(array) > 1 else Rows(array, 0)

    def beginning(self) -> list[Call]:
        """Set the state and the drives as an episode finds them."""
        starts = [(array, self.neurons.row(name)) for name, array in self.state.items()]
        calls = [moves.copy(array, start, len(start)) for array, start in starts]
        return calls + [moves.copy(drive, None, drive.size) for drive in self.drives]

    def checking(self, broken: Ints) -> list[Call]:
        """Set `broken` if an episode has ended in a state that is not finite."""
        return [
            moves.flag_not_finite(row, 0, self.size, excused, broken)
            for row, excused in self._ends().values()
        ]

    def not_finite(self) -> dict[str, float]:
        """What `checking` finds, as a value for each such variable."""
        found = {}
        for name, (row, excused) in self._ends().items():
            wrong = (np.isnan(row) | np.isinf(row) & (excused == 0))[: self.size]
            if wrong.any():
                found[name] = float(row[wrong.argmax()])
        return found

    def overflowed(self) -> list[str]:
        """The variables and parameters whose credit has overflowed since this was last asked."""
        if not np.count_nonzero(marks := self.overflow[: self.size]):
            return []
        names = [*self.neurons.step.variables, *self.neurons.learned]
        found = [names[int(mark) - 1] for mark in np.unique(marks) if mark]
        marks[:] = 0
        return found

    def _ends(self) -> dict[str, tuple[Floats, Floats]]:
        """Each variable's last row, and where it may be infinite: in a spike's upswing, which the
        reset ends, or where it has no equation and so was set to that."""
        moving, anywhere = (
            self.neurons.group.dynamics.parsed.diff_eq_names,
            np.ones(self.neurons.width),
        )
        return {
            name: (self.state[name][-1], self.state[FIRED][-1] if name in moving else anywhere)
            for name in self.neurons.step.variables
        }

    def call(self, code: Code, sharpness: float, others: dict[Place, Rows]) -> Call:
        """Apply a code to this track, and to `others` of the places that it may have."""
        neurons, width = self.neurons, self.neurons.width
        rows = others | neurons.derived(code.derived, sharpness)
        rows[Place("potential")] = Rows(self.potential, width)
        rows[Place("overflow")] = Rows(self.overflow)
        for ago, kind in enumerate(("after", "before")):
            rows |= {Place(kind, name): self.after(name, ago) for name in self.state}
            for k, draws in enumerate(self.draws):
                rows[Place("draw", (k, ago))] = Rows(draws[1 - ago :], width)
        rows |= {Place("drive", k): Rows(drive, width) for k, drive in enumerate(self.drives)}
        return code.each_step.call([rows[at] for at in code.each_step.places], width, neurons.real)


class Tape:
    """It plays the pattern that is `shown`. Unless `whole`, it keeps only the outputs' spikes and
    potentials, and what credit needs for `aim`."""

    def __init__(
        self, wiring: Wiring, shown: Events, whole: bool = True, aim: Aim | None = None
    ) -> None:
        self.wiring, self._shown, self.groups = wiring, shown, list[Track]()
        for index, neurons in enumerate(wiring.groups):
            last, kept = index == len(wiring.groups) - 1, set(neurons.step.names * whole)
            if aim:
                places = self.adjoint(index, aim).each_step.places
                kept |= {at.name for at in places if at.kind in ("before", "after")} | {FIRED}
            reach = max([0, *(each.route.reach for each in wiring.into([index]))])
            kept |= {FIRED} if last else set()
            self.groups.append(Track(neurons, wiring.steps, reach, kept, whole or last))
        #: For each input and neuron: the factor on what it sends in this episode, what a spike of
        #: it at any time is worth, and its number of spikes.
        self.kept, self.penalty = aligned(2, wiring.firsts[-1])
        self.fired = aligned(wiring.firsts[-1], dtype=np.int64)
        self.sent_as = aligned(len(self.kept), dtype=wiring.real)  # `kept`, in its precision
        self.kept[:] = 1
        #: [step, neuron of the last group]
        self.error = aligned(wiring.steps, wiring.groups[-1].width)
        self.chance = aligned(wiring.steps * wiring.predicts, wiring.groups[-1].width)
        #: 1 if a group's state, an output's chance or a score is not finite, and otherwise 0.
        self.broken = np.zeros(1, np.int64)
        self._inputs = spikes.listed(wiring.steps, len(shown.steps), wiring.real)

    @property
    def bytes(self) -> int:
        """About how much memory it takes, with what credit needs."""
        arrays = [[t.potential, t.draws, *t.state.values(), *t.drives * 4] for t in self.groups]
        return sum(array.nbytes for own in arrays for array in own)

    @cached_property
    def forward(self) -> Program:
        """Runs an episode, on the draws that are in place."""
        return self._playing(stepping=True)

    @cached_property
    def follow(self) -> Program:
        """Follows an episode whose state something else has put on the tape."""
        return self._playing(stepping=False)

    def spikes(self, index: int) -> Floats:
        """A view of a group's spikes, as [step, neuron]."""
        return self.groups[index].state[FIRED][1:, : self.groups[index].size]

    def potentials(self, index: int) -> Floats:
        """A view of a group's potentials."""
        return self.groups[index].potential[:, : self.groups[index].size]

    def counts(self) -> list[Any]:
        """A view of the number of spikes of each neuron of each group."""
        return [self.own(self.fired, k)[: each.size] for k, each in enumerate(self.groups)]

    def _playing(self, stepping: bool) -> Program:
        wiring, shown = self.wiring, self._shown
        steps, inputs = range(wiring.steps), wiring.model.sizes[0]
        scratch = spikes.listed(len(steps), len(shown.steps), wiring.real), np.zeros(inputs, int)
        stages = [
            once(
                moves.copy(self.sent_as, self.kept, len(self.kept)),
                moves.copy(self.fired, None, len(self.fired)),
                spikes.list_inputs(shown, len(steps), inputs, self.sent_as, self._inputs, *scratch),
            )
        ]
        for stage in wiring.stages:
            stages.append(once(*(call for k in stage for call in self.groups[k].beginning())))
            calls, checks = list[Call](), list[Call]()
            for index in stage:
                track = self.groups[index]
                if stepping:
                    calls.append(track.call(track.code, wiring.smooth or 1, {}))
                if wiring.predicts and track is self.groups[-1]:
                    rows = {Place("chance"): Rows(self.chance, track.neurons.width)}
                    calls.append(track.call(track.neurons.chance(), 1, rows))
                    outputs = wiring.model.outputs
                    chances = (
                        self.chance.ravel()[outputs.start :],
                        track.neurons.width,
                        len(outputs),
                    )
                    calls.append(moves.flag_not_finite(*chances, None, self.broken))
                if track.neurons.step.code.threshold:
                    sent = track.after(track.neurons.step.sent)[:2]
                    own = self.own(self.sent_as, index), track.sent, self.own(self.fired, index)
                    calls.append(spikes.list_fired(*sent, track.size, *own))
                checks += track.checking(self.broken)
            for each in wiring.into(stage):
                drive = self.groups[each.route.link.target].drives[wiring.port(each)]
                if each.route.on_loop:
                    calls.append(each.deliver(self.sent(each), drive))
                else:
                    stages.append(each.deliver_all(self.sent(each), drive))
            stages += [(calls, steps), once(*checks)]
        return Program(*stages)

    def adjoint(self, index: int, aim: Aim) -> Code:
        """A group's step backwards."""
        neurons, last = self.wiring.groups[index], index == len(self.wiring.groups) - 1
        at_spikes = aim.slope.sharpness is None
        return neurons.code(credit=Credit(aim.seeded * last, at_spikes, tuple(neurons.learned)))

    def sent(self, synapses: Synapses) -> Listed:
        """The spikes of a connection's source."""
        source = synapses.route.link.source
        return self._inputs if source < 0 else self.groups[source].sent

    def own(self, array: Any, index: int) -> Any:
        """An array of all inputs and neurons, from a group's first on."""
        return array[self.wiring.firsts[index + 1] :]
