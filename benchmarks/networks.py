"""Networks in plain Brian2, as a user would write them, and tasks to train them on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from brian2 import (
    Network,
    NeuronGroup,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Subgroup,
    Synapses,
    ms,
    mV,
    nA,
    nS,
    pA,
    pF,
    seed,
    uS,
)

import brianlearn as bl

INPUTS, CLASSES = 40, 5
DURATION = 100 * ms


class Built(NamedTuple):
    """A network, with the group that takes the patterns and the one that answers."""

    network: Network
    source: Any
    readout: Any

    def model(self) -> bl.Model:
        """The network as brianlearn's."""
        return bl.from_brian(self.network, inputs=self.source, output=self.readout)


def _source(dt: Any) -> Any:
    return SpikeGeneratorGroup(INPUTS, [], [] * ms, dt=dt, name="source")


def _wired(source: Any, target: Any, model: str, on_pre: str, weight: str, **connect: Any) -> Any:
    name = f"{source.name}_to_{target.name}"
    synapses = Synapses(source, target, model, on_pre=on_pre, clock=target.clock, name=name)
    synapses.connect(**connect)
    setattr(synapses, model.split()[0], weight)
    return synapses


def _parts(cells: Any, excitatory: int) -> tuple[Any, Any]:
    return (
        Subgroup(cells, 0, excitatory, name="excitatory"),
        Subgroup(cells, excitatory, len(cells), name="inhibitory"),
    )


def _with_readout(source: Any, cells: Any, *others: Any, read: Any = None) -> Built:
    equations = "dv/dt = -v / (20*ms) : volt"
    readout = NeuronGroup(CLASSES, equations, method="exact", dt=source.clock.dt, name="readout")
    last = _wired(read or cells, readout, "gain : volt", "v_post += gain", "randn() * 0.5*mV")
    return Built(Network(source, cells, readout, last, *others), source, readout)


def current_based(start: int = 0, size: int = 4000) -> Built:
    """The CUBA benchmark of Brette et al. (2007): 2% connectivity, and 80% excitatory."""
    seed(start)
    source, excitatory = _source(0.1 * ms), 4 * size // 5
    cells = NeuronGroup(
        size,
        """dv/dt = (ge + gi - (v - E_l)) / tau_m : volt (unless refractory)
           dge/dt = -ge / (5*ms) : volt
           dgi/dt = -gi / (10*ms) : volt""",
        threshold="v > -50*mV",
        reset="v = -60*mV",
        refractory=5 * ms,
        method="exact",
        namespace={"E_l": -49 * mV, "tau_m": 20 * ms},
        dt=0.1 * ms,
        name="cells",
    )
    cells.v = "-60*mV + rand() * 10*mV"
    parts = _parts(cells, excitatory)
    return _with_readout(
        source,
        cells,
        _wired(source, cells, "w : volt", "ge += w", "rand() * 2*mV", p=0.1),
        _wired(parts[0], cells, "w : volt", "ge += w", "1.62*mV", p=0.02),
        _wired(parts[1], cells, "w : volt", "gi += w", "-9*mV", p=0.02),
    )


def conductance_based(start: int = 0) -> Built:
    """80 excitatory and 20 inhibitory neurons, with delays."""
    seed(start)
    source = _source(0.1 * ms)
    cells = NeuronGroup(
        100,
        """dv/dt = (g_l*(E_l - v) - ge*v + gi*(E_i - v)) / C : volt (unless refractory)
           dge/dt = -ge / (5*ms) : siemens
           dgi/dt = -gi / (10*ms) : siemens""",
        threshold="v > -50*mV",
        reset="v = E_l",
        refractory=3 * ms,
        method="euler",
        namespace={"g_l": 10 * nS, "E_l": -65 * mV, "E_i": -80 * mV, "C": 200 * pF},
        dt=0.1 * ms,
        name="cells",
    )
    cells.v = -65 * mV
    excitatory, inhibitory = _parts(cells, 80)
    within = _wired(excitatory, cells, "w : siemens", "ge += w", "rand() * 1*nS", p=0.1)
    within.delay = "rand() * 3*ms"
    return _with_readout(
        source,
        cells,
        within,
        _wired(source, cells, "w : siemens", "ge += w", "rand() * 5*nS", p=0.5),
        _wired(inhibitory, cells, "w : siemens", "gi += w", "rand() * 8*nS", p=0.2),
        read=excitatory,
    )


def adaptive_exponential(start: int = 0) -> Built:
    """64 neurons with the parameters of Brette & Gerstner (2005)."""
    seed(start)
    source = _source(0.1 * ms)
    constants = {"C": 281 * pF, "g_l": 30 * nS, "E_l": -70.6 * mV, "V_t": -50.4 * mV}
    constants |= {"Delta": 2 * mV, "tau_w": 144 * ms, "a": 4 * nS, "b": 80.5 * pA}
    cells = NeuronGroup(
        64,
        """dv/dt = (g_l*(E_l - v) + g_l*Delta*exp((v - V_t)/Delta) + I - w) / C : volt
           dw/dt = (a*(v - E_l) - w) / tau_w : amp
           dI/dt = -I / (5*ms) : amp""",
        threshold="v > V_t + 5*Delta",
        reset="v = E_l; w += b",
        method="euler",
        namespace=constants,
        dt=0.1 * ms,
        name="cells",
    )
    cells.v = constants["E_l"]
    drive = _wired(source, cells, "weight : amp", "I += weight", "(0.15 + 0.4*randn()) * nA")
    return _with_readout(source, cells, drive)


def izhikevich(start: int = 0) -> Built:
    """64 regular-spiking neurons (Izhikevich 2003), without units, that differ in their reset."""
    seed(start)
    source = _source(0.5 * ms)
    cells = NeuronGroup(
        64,
        """dv/dt = (0.04*v**2 + 5*v + 140 - u + I) / ms : 1
           du/dt = 0.02 * (0.2*v - u) / ms : 1
           dI/dt = -I / (5*ms) : 1
           c : 1 (constant)
           d : 1 (constant)""",
        threshold="v >= 30",
        reset="v = c; u += d",
        method="euler",
        dt=0.5 * ms,
        name="cells",
    )
    cells.v, cells.u, cells.c, cells.d = -65, -13, "-65 + 10*rand()**2", "8 - 4*rand()**2"
    return _with_readout(source, cells, _wired(source, cells, "w : 1", "I += w", "1 + 3*randn()"))


def hodgkin_huxley(start: int = 0) -> Built:
    """64 neurons with the channels of Traub & Miles (1991), which have no reset."""
    seed(start)
    source = _source(0.1 * ms)
    cells = NeuronGroup(
        64,
        """dv/dt = (g_l*(-60*mV - v) + g_na*m**3*h*(50*mV - v) + g_k*n**4*(-90*mV - v) + I)/C : volt
           dm/dt = (1.28/exprel((13 - x)/4)*(1 - m) - 1.4/exprel((x - 40)/5)*m) / ms : 1
           dn/dt = (0.16/exprel((15 - x)/5)*(1 - n) - 0.5*exp((10 - x)/40)*n) / ms : 1
           dh/dt = (0.128*exp((17 - x)/18)*(1 - h) - 4/(1 + exp((40 - x)/5))*h) / ms : 1
           dI/dt = -I / (5*ms) : amp
           x = v/mV + 58 : 1""",
        threshold="v > -20*mV",
        refractory="v > -20*mV",
        method="exponential_euler",
        namespace={"g_l": 10 * nS, "g_na": 20 * uS, "g_k": 6 * uS, "C": 200 * pF},
        dt=0.1 * ms,
        name="cells",
    )
    cells.v, cells.h = -60 * mV, 1
    drive = _wired(source, cells, "w : amp", "I += w", f"(0.02 + 0.1*randn()) * {nA!r}")
    return _with_readout(source, cells, drive)


TRAINED: dict[str, Callable[[int], Built]] = {
    "Conductance-based": conductance_based,
    "Adaptive exponential": adaptive_exponential,
    "Izhikevich": izhikevich,
    "Hodgkin-Huxley": hodgkin_huxley,
}


def timing_tasks(start: int = 0, each: int = 40) -> tuple[bl.Task, bl.Task]:
    """Training and test trials. Every input fires twice in every class, with 3 ms of jitter."""
    rng, tasks = np.random.default_rng(start), []
    centres = np.stack(
        [rng.uniform(5, 40, (CLASSES, INPUTS)), rng.uniform(50, 85, (CLASSES, INPUTS))], 1
    )
    for count in (each, each // 2):
        labels = np.tile(np.arange(CLASSES), count)
        times = (
            rng.normal(centres[labels], 3).clip(*np.array([[[0], [45.5]], [[44.5], [99]]])).round(1)
        )
        patterns = [bl.Spikes(np.tile(np.arange(INPUTS), 2), own * ms, INPUTS) for own in times]
        tasks.append(bl.Task(patterns, labels.tolist(), duration=DURATION))
    return tasks[0], tasks[1]


class Plain:
    """Brian2 alone running a network, with one `run()` for each pattern."""

    def __init__(self, built: Built, *watched: Any) -> None:
        self.built, self.potential = built, StateMonitor(built.readout, "v", record=True)
        self.spikes = [SpikeMonitor(group) for group in watched]
        built.network.add(self.potential, self.spikes)
        built.network.store()

    def answer(self, pattern: bl.Spikes, duration: Any = DURATION) -> int:
        """The output with the highest mean potential."""
        self.built.network.restore()
        self.built.source.set_spikes(pattern.indices, pattern.times)
        self.built.network.run(duration, namespace={})
        return int(np.argmax(self.potential.v.mean(axis=1)))


def cue_tasks(start: int = 0, each: int = 40) -> tuple[bl.Task, bl.Task]:
    """A cue of 50 ms on one of four sets of ten inputs, 300 ms of silence, and a burst of 50 ms
    on ten further inputs, which is the same for every class."""
    rng, tasks = np.random.default_rng(start), []
    for count in (each, each // 2):
        labels, patterns = np.tile(np.arange(4), count), []
        for label in labels:
            units = np.concatenate(
                [10 * label + rng.integers(10, size=40), rng.integers(40, 50, 40)]
            )
            times = np.repeat([0, 350], 40) + rng.uniform(0, 50, 80)
            patterns.append(bl.Spikes(units, times * ms, 50))
        tasks.append(bl.Task(patterns, labels.tolist(), duration=400 * ms))
    return tasks[0], tasks[1]
