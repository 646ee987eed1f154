"""The Brian2 device "brianlearn", which runs any network as machine code, with no C++ compiler.

Importing this module makes the device known to Brian2::

    import brianlearn.device
    set_device("brianlearn")
"""

import gc
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import brian2 as b2
import numpy as np
from brian2.core.namespace import get_local_namespace
from brian2.core.network import Network, TextReport
from brian2.core.variables import DynamicArrayVariable
from brian2.devices.device import all_devices, runtime_device
from brian2.groups.group import Group

from brianlearn.compiler import queues
from brianlearn.compiler.capture import CapturingDevice
from brianlearn.compiler.execution import Execution
from brianlearn.compiler.lowering import Lowered
from brianlearn.errors import EngineError

__all__: list[str] = []
Report = Callable[[b2.Quantity, float, b2.Quantity, b2.Quantity], None]


class _Running:
    """A network's run, which works in Brian2's own arrays."""

    def __init__(self, network: Network, key: int, tick: int, profile: bool) -> None:
        self._network, self._lowered = network, Lowered(network.sorted_objects)
        self._memory, variables = self._lowered.memory(), self._lowered.arrays.variables.values()
        self._sizes = [(v, v.size) for v in variables if isinstance(v, DynamicArrayVariable)]
        active = (each for each in network.sorted_objects if each.active)
        self._generators = [each for each in active if isinstance(each, b2.SpikeGeneratorGroup)]
        plan = self._lowered.plan
        self.execution = Execution(plan, self._memory, key, tick, self._drain, self._call, profile)

    @property
    def stopped(self) -> bool:
        return bool(self._network._stopped or Network._globally_stopped)

    def hand_back(self) -> None:
        """Give Brian2's monitors and queues what is in ours."""
        self._drain()
        for pathway, queue in self._lowered.pathways:
            queues.hand_back(pathway, queue, self._memory)

    def _drain(self) -> None:
        memory = self._memory
        columns = [each for each in self._lowered.columns if memory[each.filled][0]]
        for monitor, variable, buffer, filled in columns:
            before, new = variable.get_value().shape, memory[buffer][: memory[filled][0]]
            new = new.reshape(-1, *before[1:])
            rows = before[0] + len(new)
            variable.resize((rows, before[1]) if len(before) > 1 else rows)
            variable.get_value()[before[0] :] = new
            monitor.variables["N"].set_value(rows)
            if isinstance(monitor, b2.StateMonitor) and not monitor.n_indices:
                monitor.resize(rows)
        for each in columns:
            memory[each.filled][0] = 0

    def _call(self, function: Callable[[], None]) -> None:
        self._drain()
        self._network.t_ = self.execution.now
        function()
        # Then an array may have moved, and machine code must not go on.
        changed = [variable.owner for variable, size in self._sizes if variable.size != size]
        changed += [each for each in self._generators if each._spikes_changed]
        if changed:
            raise EngineError(
                f"{changed[0].name}: its synapses or spikes were changed during a run. Change "
                "them between two runs."
            )
        if self.stopped:
            self.execution.pause()


class _Noise(NamedTuple):
    key: int = 0
    tick: int = 0  # the steps that have used it
    numpy_state: bytes = b""  # after the key was drawn


class _Device(CapturingDevice):
    """Its random numbers are a function of a key and the step. The key is drawn from NumPy's
    generator, and is kept as long as nothing else uses that. So `seed()` works, and a run has the
    same noise however it is cut into pieces."""

    live = True
    defaultclock: Any

    def __init__(self) -> None:
        super().__init__()
        self._running: _Running | None = None
        self._noise = _Noise()

    def activate(self, build_on_run: bool = True, **options: Any) -> None:
        # Objects that were made before the device was set have this clock.
        self.defaultclock = self.defaultclock or runtime_device.defaultclock
        super().activate(build_on_run, **options)

    def seed(self, seed: int | None = None) -> None:
        super().seed(seed)
        self._noise = _Noise()

    def get_random_state(self) -> dict[str, Any]:
        return {**super().get_random_state(), "brianlearn": tuple(self._noise)}

    def set_random_state(self, state: dict[str, Any]) -> None:
        super().set_random_state(state)
        self._noise = _Noise(*state.get("brianlearn", ()))

    def network_store(self, network: Network, *arguments: Any, **options: Any) -> None:
        if self._running:
            self._running.hand_back()
        Network.store.original_function(network, *arguments, **options)

    def network_restore(self, network: Network, *arguments: Any, **options: Any) -> None:
        if self._running and network is self._running._network:
            raise EngineError("restore() cannot be called during a run. Call it between two runs.")
        Network.restore.original_function(network, *arguments, **options)

    @b2.check_units(duration=b2.second, report_period=b2.second)
    def network_run(
        self,
        network: Network,
        duration: b2.Quantity,
        report: str | Report | None = None,
        report_period: b2.Quantity = 10 * b2.second,
        namespace: dict[str, Any] | None = None,
        profile: bool | None = None,
        level: int = 0,
    ) -> None:
        if duration < 0:
            raise ValueError(
                f"Function 'run' expected a non-negative duration but got '{duration}'"
            )
        if getattr(b2.prefs.logging, "warn_for_unused_objects", True):
            gc.collect()  # which has Brian2 warn of objects that are in no network
        profile = self.build_options.get("profile", False) if profile is None else profile
        objects, start, end = network.sorted_objects, network.t, network.t + duration
        network._clocks = {each.clock for each in objects}
        for clock in network._clocks:
            clock.set_interval(start, end)
        network.before_run(get_local_namespace(level + 3) if namespace is None else namespace)
        if not objects:
            return
        tell, outer = _reporter(report), self._running
        running = self._running = _Running(network, *self._key(), bool(profile))

        def progress(done: float) -> None:
            tell((time.time() - began) * b2.second, done, start, duration)

        def share() -> float:
            return float((network.t - start) / duration) if duration > 0 else 1.0

        began = reported = time.time()
        Network._globally_running = True
        try:
            tell(0 * b2.second, 0.0, start, duration)
            while not running.stopped and not running.execution.advance():
                network.t_ = running.execution.now
                if report is not None and time.time() - reported > float(report_period):
                    running.hand_back()
                    progress(share())
                    reported = time.time()
                if time.time() - began > float(self._maximum_run_time or np.inf):
                    network._stopped = True
        finally:
            Network._globally_running, self._running = False, outer
            network.t_ = running.execution.now
            self._noise = self._noise._replace(tick=running.execution.tick)
            running.hand_back()
        network.t_ = network.t_ if running.stopped else float(end)
        self._last_run_time, self._last_run_completed_fraction = time.time() - began, share()
        for each in objects:
            if isinstance(each, Group):
                each._check_for_invalid_states()
        progress(share())
        network.after_run()
        taken = [(name, s * b2.second) for name, s in running.execution.seconds.items()]
        if profile:
            idle = {each.name for each in objects if each.active} - running.execution.seconds.keys()
            taken += [(name, 0 * b2.second) for name in idle]
        network._profiling_info = taken if profile else None

    def _key(self) -> tuple[int, int]:
        if self._noise.numpy_state != _numpy_state():
            self._noise = _Noise(int(np.random.randint(2**63, dtype=np.int64)), 0, _numpy_state())
        return self._noise[:2]


def _numpy_state() -> bytes:
    state: Any = np.random.get_state()
    return bytes(state[1].tobytes() + str(state[2:]).encode())


def _reporter(report: str | Report | None) -> Report:
    if report is None:
        return lambda *progress: None
    if callable(report):
        return report
    if not isinstance(report, str):
        raise TypeError(
            f"report: must be a function, 'text', 'stdout' or 'stderr' (got {report!r})"
        )
    if report not in ("text", "stdout", "stderr"):
        raise ValueError(f"report: must be 'text', 'stdout' or 'stderr' (got {report!r})")
    return TextReport(sys.stderr if report == "stderr" else sys.stdout)


all_devices["brianlearn"] = _Device()
