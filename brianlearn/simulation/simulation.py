"""`Simulation`: a Brian2 network that is compiled once and run with any values."""

from collections.abc import Iterable, Mapping
from threading import Event
from typing import Any

import brian2 as b2
import numpy as np
from brian2.core.namespace import get_local_namespace

from brianlearn import checks
from brianlearn.compiler import operations as op
from brianlearn.compiler.execution import Execution
from brianlearn.errors import InputError, some, warn
from brianlearn.simulation.gradients import Origin
from brianlearn.simulation.run import Run
from brianlearn.simulation.snapshot import Snapshots
from brianlearn.threads import Team
from brianlearn.threads import count as thread_count


class Simulation:
    """Any Brian2 network, compiled once and run as often as you like with other values.

    Each run begins from the network's present state, with its time and its spikes in transit, and
    leaves the network as it is.

    Parameters
    ----------
    network : brian2.Network, or a list of Brian2 objects
        It may have no ``NetworkOperation``, which could change it.
    duration : Quantity (time)
        The length of each run.
    namespace : dict, optional
        Where the equations' constants and functions are looked up, as in Brian2's ``run``. By
        default these are the caller's variables as they are now.
    precision : {"double", "single"}
        In single precision, the variables of neurons and synapses are kept in 32 bits, unless
        they are times.
    threads : int, optional
        How many runs `run_many` has under way at once. By default, one for each core.

    Examples
    --------
    >>> import brianlearn as bl
    >>> from brian2 import Network, NeuronGroup, ms
    >>> tau = 10 * ms
    >>> cells = NeuronGroup(1, "dv/dt = (1 - v) / tau : 1", method="exact", name="cells")
    >>> simulation = bl.Simulation(Network(cells), 10 * ms)
    >>> simulation.run()["cells.v"].round(3).tolist()
    [0.632]
    >>> simulation.run({"tau": 5 * ms})["cells.v"].round(3).tolist()
    [0.865]
    """

    def __init__(
        self,
        network: b2.Network | Iterable[b2.BrianObject],
        duration: b2.Quantity,
        *,
        namespace: Mapping[str, Any] | None = None,
        precision: str = "double",
        threads: int | None = None,
    ) -> None:
        checks.quantity("duration", duration, "ms", least=0)
        self._single = checks.choice("precision", precision, ("double", "single")) == "single"
        self._threads = None if threads is None else checks.whole("threads", threads)
        if namespace is None:
            namespace = get_local_namespace(1)
        checks.instance("namespace", namespace, Mapping)
        self._snapshots = Snapshots(network, float(duration), dict(namespace))

    def run(self, values: Mapping[str, Any] | None = None, *, seed: int | None = None) -> Run:
        """Run the network once.

        Parameters
        ----------
        values : dict, optional
            What is to differ from the network, with its units. A key is ``"object.variable"``, or
            the name of a constant or a ``TimedArray``, or that of a ``SpikeGeneratorGroup``, which
            takes `Spikes`. Nothing is compiled again.
        seed : int, optional
            Decides the noise. By default each run has its own.

        Returns
        -------
        mapping
            Every stored variable at the end, with its units. ``run["cells.v"]`` is what
            ``cells.v[:]`` would be after Brian2's own run, and so for the monitors.
        """
        return self.run_many([values], seed=seed)[0]

    def run_many(
        self, values: Iterable[Mapping[str, Any] | None], *, seed: int | None = None
    ) -> list[Run]:
        """Run the network once for each set of values, on all cores.

        Parameters
        ----------
        values : list of dict
            Each is as in `run`.
        seed : int, optional
            Decides the noise, which differs from run to run. The results do not depend on the
            number of threads.

        Returns
        -------
        list of mapping
        """
        if isinstance(values, Mapping | str) or not isinstance(values, Iterable):
            raise InputError(
                f"values: must be a list with a dict for each run (got {type(values).__name__})"
            )
        start = self._snapshots.take()
        names, plan = self._snapshots.names, self._snapshots.lowered.plan
        if self._single:
            start |= {name: start[name].astype(np.float32) for name in self._narrow(start)}
        starts = [start | names.replacements(each, start) for each in values]
        seeds = np.random.SeedSequence(
            None if seed is None else checks.whole("seed", seed, least=0)
        )
        keys = seeds.generate_state(len(starts), np.uint64) >> np.uint64(1)
        runs, abandoned = dict[int, Run](), Event()

        def work(_hand: int, number: int) -> None:
            try:
                runs[number] = self._run(starts[number], int(keys[number]), abandoned)
            except KeyboardInterrupt:
                abandoned.set()
                raise

        # A function in Python may keep a state, and then the order of its calls matters.
        alone = len(starts) < 2 or plan.calls_python
        with Team(1 if alone else thread_count(self._threads)) as team:
            team.share(work, range(len(starts)), team.size)
        for number, run in sorted(runs.items()):
            if lost := run._not_finite():
                warn(
                    f"{some(lost)}: no longer finite at the end of run {number}. Use a shorter "
                    "time step or another method, or check the values."
                )
        return [runs[number] for number in range(len(starts))]

    def _narrow(self, memory: op.Memory) -> list[str]:
        """The arrays that single precision is for. A time in 32 bits would soon miss its step."""
        return [
            name
            for name, variable in self._snapshots.lowered.arrays.variables.items()
            if memory[name].dtype == np.float64
            and not (variable.scalar or variable.read_only or variable.dim == b2.second.dim)
        ]

    def _run(self, start: op.Memory, key: int, abandoned: Event) -> Run:
        lowered = self._snapshots.lowered
        memory = start | {name: start[name].copy() for name in lowered.plan.writes & start.keys()}
        recorded = {each.buffer: list[Any]() for each in lowered.columns}

        def drain() -> None:
            for each in lowered.columns:
                recorded[each.buffer].append(memory[each.buffer][: memory[each.filled][0]].copy())
            for each in lowered.columns:
                memory[each.filled][0] = 0

        execution = Execution(lowered.plan, memory, key, 0, drain, single=self._single)
        while not abandoned.is_set() and not execution.advance():
            pass
        drain()
        for monitor, variable, buffer, _ in lowered.columns:
            name = lowered.arrays.variable(variable)
            before, new = start[name], np.concatenate(recorded.pop(buffer))
            count = lowered.arrays.variable(monitor.variables["N"])
            # A state monitor's times come first, and so its number of rows is known.
            rows = memory[count][0] - len(before) if before.ndim > 1 else len(new)
            new = new.reshape(rows, *before.shape[1:])
            memory[name] = np.concatenate([before, new]) if len(before) else new
            memory[count] = np.array([len(memory[name])], start[count].dtype)
        origin = Origin(start, key, self._single)
        return Run(self._snapshots.names, memory, self._snapshots.gradients, origin)
