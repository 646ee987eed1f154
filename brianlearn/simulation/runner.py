"""Runs that begin from one snapshot of a network."""

from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from threading import Event
from typing import Any

import brian2 as b2
import numpy as np

from brianlearn import checks
from brianlearn.compiler import operations as op
from brianlearn.compiler.rerun import Rerun
from brianlearn.errors import some, warn
from brianlearn.limits import check_memory
from brianlearn.simulation.gradients import Origin
from brianlearn.simulation.run import Run
from brianlearn.simulation.snapshot import Snapshots
from brianlearn.threads import Team
from brianlearn.threads import count as thread_count


class Runner:
    """It keeps the network as it is now, whatever becomes of that. `values` are for all runs."""

    def __init__(
        self, snapshots: Snapshots, single: bool, values: Mapping[str, Any] | None = None
    ) -> None:
        self.start, self._single = snapshots.take(), single
        self._lowered, self.names = snapshots.lowered, snapshots.names
        self.gradients = snapshots.gradients
        if single:
            self.start |= {name: self.start[name].astype(np.float32) for name in self._narrow()}
        self.start |= self.names.replacements(values, self.start)

    def run_many(
        self, values: Sequence[Mapping[str, Any] | None], seed: int | None, threads: int | None
    ) -> list[Run]:
        """As `Simulation.run_many`."""
        starts = [self.start | self.names.replacements(each, self.start) for each in values]
        seeds = np.random.SeedSequence(
            None if seed is None else checks.whole("seed", seed, least=0)
        )
        keys = seeds.generate_state(len(starts), np.uint64) >> np.uint64(1)
        # A run's records are there twice for a moment, while their pieces are joined.
        check_memory(
            (len(starts) + 1) * self._recorded_bytes(),
            "What the monitors record",
            "Record fewer neurons or variables, or give the monitors a longer dt.",
        )
        runs, reruns, abandoned = dict[int, Run](), dict[int, Rerun](), Event()

        def check() -> None:
            if abandoned.is_set():
                raise CancelledError

        def work(worker: int, number: int) -> None:
            if worker not in reruns:
                reruns[worker] = Rerun(self._lowered.plan, self._lowered.recorded(), self._single)
            origin = Origin(starts[number], int(keys[number]), self._single)
            try:
                end = reruns[worker](origin.start, origin.key, check)
            except KeyboardInterrupt:
                abandoned.set()
                raise
            runs[number] = Run(self.names, end, self.gradients, origin)

        # A function in Python may keep a state, and then the order of its calls matters.
        alone = len(starts) < 2 or self._lowered.plan.calls_python
        with Team(1 if alone else thread_count(threads)) as team:
            team.share(work, range(len(starts)), team.size)
        for number, run in sorted(runs.items()):
            if lost := run._not_finite():
                warn(
                    f"{some(lost)}: no longer finite at the end of run {number}. Use a shorter "
                    "time step or another method, or check the values."
                )
        return [runs[number] for number in range(len(starts))]

    def _narrow(self) -> list[str]:
        """The arrays that single precision is for. A time in 32 bits would soon miss its step."""
        return [
            name
            for name, variable in self._lowered.arrays.variables.items()
            if self.start[name].dtype == np.float64
            and not (variable.scalar or variable.read_only or variable.dim == b2.second.dim)
        ]

    def _recorded_bytes(self) -> int:
        """Those of one run's state monitors."""
        plan, start, total = self._lowered.plan, self.start, 0
        for _, number, operation, *_ in plan.schedule:
            if isinstance(operation, op.Record) and isinstance(operation.elements, op.Listed):
                clock, row = plan.clocks[number], op.most(operation.elements, start)
                steps = int(start[clock.end][0] - start[clock.timestep][0])
                total += 8 * steps * row * len(operation.buffers)
        return total
