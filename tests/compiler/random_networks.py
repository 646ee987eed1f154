"""Small Brian2 networks drawn at random from all that the compiler runs. Their noise is certain
or impossible, so that Brian2 gives the one right answer."""

import brian2 as b2
import numpy as np
from brian2 import Hz, cm, mS, ms, mV, nA, ohm, uF, um
from brian2.core.variables import ArrayVariable

DT, SIZE = 0.25 * ms, 19  # which fills some vectors and leaves a rest
SLOTS = ["start", "before_groups", "groups", "thresholds", "synapses", "after_resets", "end"]


class Drawn:
    """Each method from `FEATURES` adds one of them to the `cells`. If it is `dense`, synapses come
    in bundles that fill vectors."""

    def __init__(self, seed, dense=False):
        self.dense = dense
        self.rng = rng = np.random.default_rng(seed)
        self.clock, self.objects = b2.Clock(DT), []
        self.namespace = {
            "tau": 3 * ms,
            "wave": b2.TimedArray(rng.random(7), dt=self.pick(0.1, 1, 1.3) * ms),
            "table": b2.TimedArray(rng.random((5, SIZE)), dt=2 * ms),
        }
        drive = self.pick("0", "wave(t)", "table(t, i)", "sin(t / tau)", "(fired % 3) / 2")
        equations = f"""
        dv/dt = (bias + {drive} + gain * g + gap + slow - v) / tau : 1 (unless refractory)
        dg/dt = -g / tau : 1
        twice = 2 * v : 1
        bias : 1 (constant)
        gap : 1
        slow : 1
        gain : 1 (shared)
        fired : integer
        odd : boolean
        pause : second
        """
        self.cells = cells = self.add(
            b2.NeuronGroup,
            SIZE,
            equations,
            threshold=self.pick("v > 1", "twice > 2 and (odd or i // 2 != 3)"),
            reset="v = 0; fired += 1; odd = not odd",
            refractory=self.pick(0.75 * ms, "pause", "g > 0.5"),
            events={"high": "v > 0.9"},
            method=self.pick("euler", "rk2", "rk4", "exponential_euler"),
            name="cells",
        )
        cells.v, cells.bias, cells.gain = rng.random(SIZE), 1 + 2 * rng.random(SIZE), 0.5
        cells.pause = rng.integers(0, 5, SIZE) * DT
        self.features = [name for name in FEATURES if rng.random() < 0.4]
        for name in self.features:
            getattr(self, name)()
        self.network = b2.Network(self.objects)
        if rng.random() < 0.3:
            self.network.schedule = ["start", "synapses", "groups", "thresholds", "resets", "end"]

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def add(self, kind, *arguments, **options):
        options.setdefault("name", f"{kind.__name__.lower()}_{len(self.objects)}")
        if kind not in (b2.SpikeMonitor, b2.EventMonitor, b2.PopulationRateMonitor):
            options.setdefault("clock", None if "dt" in options else self.clock)
        self.objects.append(kind(*arguments, **options))
        return self.objects[-1]

    def part(self):
        return self.pick(self.cells, self.cells[:11], self.cells[5:17])

    def synapses(self, source, target, model="", **options):
        made = self.add(b2.Synapses, source, target, f"w : 1\n{model}", **options)
        if self.dense:
            made.connect(**self.pick({}, {}, {"n": 2}, {"condition": "(i + j) % 5 > 0"}))
        else:
            ends = ("i", source), ("j", target)
            made.connect(**{k: self.rng.integers(len(n), size=40) for k, n in ends})
        count = len(made)
        made.w = self.rng.normal(0.05, 0.1, count) * min(1, 40 / count)
        for pathway in made._pathways:
            own = np.array(made.i) % 4 if self.dense else None
            pathway.delay = (
                self.pick(0, 2, self.rng.integers(0, 14, 40) if own is None else own) * DT
            )
        return made

    def collisions(self):
        """Where several spikes write one variable, their order matters."""
        code = self.pick(
            "g += w", "v += w", "g = w", "g = g / 2 + w", "slow = clip(slow + w, 0, 1)"
        )
        self.synapses(self.part(), self.part(), on_pre=code)

    def plasticity(self):
        kind = self.pick("event-driven", "clock-driven")
        made = self.synapses(
            self.part(),
            self.part(),
            f"dearly/dt = -early / tau : 1 ({kind})\ndlate/dt = -late / (2*tau) : 1 ({kind})",
            on_pre={"pre": "g += w; early += 0.1", "learn": "w = clip(w - late, -0.1, 0.3)"},
            on_post="late += 0.1; w += early / 10",
            method="exact",
        )
        self.add(b2.StateMonitor, made, ["w", "v_post"], record=[0, 7])

    def summed(self):
        gating = (
            "ds/dt = -s / tau : 1 (clock-driven)\ngap_post = w * (s + v_pre - v_post) : 1 (summed)"
        )
        self.synapses(self.part(), self.part(), gating, on_pre="s += 1", method="euler")

    def onto_synapses(self):
        first = self.synapses(self.part(), self.part(), on_pre="g += w")
        made = self.add(b2.Synapses, self.part(), first, on_pre="w_post *= 0.9")
        made.connect(i=self.rng.integers(11, size=20), j=self.rng.integers(40, size=20))

    def regular(self):
        code = self.pick("g += 0.1 * wave(t)", "fired = fired // 2", "slow = int(odd) * 0.2")
        self.objects.append(
            self.part().run_regularly(code, dt=self.pick(0.5, 0.7) * ms, when=self.pick(*SLOTS))
        )
        self.cells.run_regularly("gain = 0.9 * gain + 0.1", when=self.pick(*SLOTS))

    def linked(self):
        equations = "dx/dt = (seen - x) / tau : 1\nseen : 1 (linked)"
        reader = self.add(
            b2.NeuronGroup, 6, equations, dt=self.pick(0.25, 0.1, 1) * ms, method="euler"
        )
        reader.seen = b2.linked_var(self.cells, "v", index=self.rng.integers(SIZE, size=6))

    def events(self):
        self.cells.run_on_event("high", "slow -= 0.01")
        self.synapses(self.cells, self.part(), on_pre="g += w / 10", on_event="high")
        self.add(b2.EventMonitor, self.cells, "high", variables=["v", "fired"])

    def generators(self):
        for period in (0, 4):
            steps = self.rng.choice(16, 9, replace=False)
            spikes = self.rng.integers(3, size=9), steps * DT
            source = self.add(b2.SpikeGeneratorGroup, 3, *spikes, period=period * ms)
            self.synapses(source, self.part(), on_pre="g += w")

    def poisson(self):
        source = self.add(b2.PoissonGroup, 4, "int(wave(t) > i / 4) * 1e5 * Hz")
        self.synapses(source, self.part(), on_pre="g += w / 20")
        self.objects.append(b2.PoissonInput(self.part(), "g", 2, 4000 * Hz, 0.005))

    def dendrites(self):
        shape = self.pick(b2.Soma(20 * um), b2.Cylinder(diameter=3 * um, length=40 * um, n=2))
        sections = [shape]
        for number in range(self.rng.integers(1, 7)):
            parent, size = self.pick(*sections), int(self.rng.integers(1, 5))
            widths, lengths = self.rng.uniform(1, 2, size + 1), self.rng.uniform(10, 50, size)
            parent[f"s{number}"] = b2.Section(n=size, diameter=widths * um, length=lengths * um)
            sections.append(parent[f"s{number}"])
        equations = """
        Im = leak * (-70*mV - v) - open * leak * v : amp/meter**2
        dopen/dt = -open / tau : 1
        injected : amp (point current)
        """
        self.namespace["leak"] = 0.2 * mS / cm**2
        passive = {"Cm": uF / cm**2, "Ri": 100 * ohm * cm, "method": "euler"}
        cell = self.add(b2.SpatialNeuron, shape, equations, **passive)
        cell.v, cell.injected[0] = -70 * mV, 0.05 * nA
        self.synapses(self.part(), cell, on_pre="open += abs(w)")
        self.add(b2.StateMonitor, cell, "v", record=[0, 1])

    def monitors(self):
        self.add(b2.SpikeMonitor, self.part(), variables=["g"], record=self.pick(True, False))
        self.add(b2.PopulationRateMonitor, self.part())
        timing = {"when": self.pick(*SLOTS), "dt": self.pick(0.25, 1) * ms}
        self.add(b2.StateMonitor, self.part(), ["twice", "odd", "fired", "gain"], [3, 0], **timing)

    def state(self):
        """All that the objects store, as a user would read it."""
        found = {}
        for each in self.objects:
            for name, variable in getattr(each, "variables", {}).items():
                own = isinstance(variable, ArrayVariable) and variable.owner.name == each.name
                if own and not name.startswith("_"):
                    found[f"{each.name}.{name}"] = np.array(variable.get_value()).T
        return found


FEATURES = [
    *("collisions", "plasticity", "summed", "onto_synapses", "regular", "linked", "events"),
    *("generators", "poisson", "dendrites", "monitors"),
]
