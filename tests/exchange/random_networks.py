"""Small Brian2 networks drawn at random, some with values that change where they are used."""

from typing import NamedTuple

import brian2 as b2
import numpy as np
from brian2 import Hz, ms

import brianlearn as bl

DT, STEPS, INPUTS = 0.5 * ms, 60, 3
CONSTANTS = {"tau": 7 * ms, "gain": 1.25, "enabled": True, "power": 2}
#: Input k fires in every step that is a multiple of 5 + 2k.
_FIRING = "timestep(t, dt) % (5 + 2*i) == 0"
PATTERN = bl.Spikes.from_trains([np.arange(0, STEPS, 5 + 2 * k) * DT for k in range(INPUTS)])

#: Factors on a weight that stay as they are, unless something drawn below changes them.
_STEADY = [
    "gain",
    "int(enabled)",
    "a",
    "half",
    "shared_gain",
    "(1 + i / 4)",
    "(1 + j % 2)",
    "(2 / N_incoming)",
    "(dt / ms)",
    "p_post",
    "twice_p_post",
    "p_pre",
    "twice_p_pre",
    "log10(10 + 90 * a)",
]
#: Factors that change, though nothing in the synapse's own code says so.
_CHANGING = [
    "x_pre",
    "sum_pre",
    "(1 - v / 4)",
    "exp(-t / tau)",
    "cos(t_pre / tau)",
    "cos(t_post / tau)",
    "int(t_in_timesteps > 20)",
    "fading",
    "held_post",
]
_NEURON = """
dv/dt = (g + p - v) / tau : 1 {flag}
dg/dt = -g * power / (8*ms) : 1
dx/dt = (1 - x) / (20*ms) : 1
p : 1
twice_p = 2 * p : 1
sum = p + x : 1
held = 1 + sin(t / tau) / 2 : 1 (constant over dt)
"""


class Drawn(NamedTuple):
    network: b2.Network
    inputs: b2.NeuronGroup
    groups: list[b2.NeuronGroup]  # with the output last


def draw(seed):
    rng, clock = np.random.default_rng(seed), b2.Clock(DT)
    b2.seed(seed)
    groups = [_cells(rng, clock, f"cells{k}") for k in range(rng.integers(1, 3))]
    inputs, objects = _inputs(rng, clock, groups[0]), []
    pairs = list(zip([inputs, *groups], groups, strict=False))
    pairs += [(groups[-1], groups[0])] * (rng.random() < 0.4)
    for k, (source, target) in enumerate(pairs):
        objects.append(_synapses(rng, clock, source, target, f"synapses{k}"))
    if rng.random() < 0.3:  # an event in every step, so that nothing is random
        variable, weight = rng.choice(["g", "g", "p"]), rng.choice(["gain", "p", "sum"])
        objects.append(b2.PoissonInput(groups[0], variable, 1, 2000 * Hz, f"{weight} / 200"))
    return Drawn(b2.Network(inputs, groups, objects), inputs, groups)


def _inputs(rng, clock, cells):
    """They fire `PATTERN`, and have values that may change in any of Brian2's ways."""
    way = rng.choice(["none"] * 4 + ["reset", "regularly", "subgroup", "event", "linked", "link"])
    linked = way in ("linked", "link")
    equations = "dx/dt = (1 - x) / (20*ms) : 1\ntwice_p = 2 * p : 1\nsum = p + x : 1\np : 1"
    made = b2.NeuronGroup(
        INPUTS,
        equations + (" (linked)" if linked else ""),
        threshold=_FIRING,
        reset="x *= 0.6" + ("; p *= 0.8" if way in ("reset", "link") else ""),
        events={"recovered": "x > 0.5"},
        method="exact",
        clock=clock,
        name="inputs",
    )
    made.x = 1
    if linked:
        made.p = b2.linked_var(cells, rng.choice(["p", "x"]), index=np.arange(INPUTS))
    else:
        made.p = "0.5 + rand()"
    if way in ("regularly", "subgroup"):
        (made if way == "regularly" else made[1:]).run_regularly("p *= 0.99")
    if way == "event":
        made.run_on_event("recovered", "p *= 0.99")
    return made


def _cells(rng, clock, name):
    refractory = [False, 2 * ms, "(1 + i) * ms"][rng.integers(3)]
    made = b2.NeuronGroup(
        rng.integers(3, 6),
        _NEURON.format(flag="(unless refractory)" if refractory is not False else ""),
        threshold=str(rng.choice(["v > 1", "v > 1 and enabled", "v > held"])),
        reset="v = 0; x *= 0.7" + ("; p *= 0.9" if rng.random() < 0.2 else ""),
        refractory=refractory,
        method=str(rng.choice(["euler", "rk2", "exponential_euler"])),
        clock=clock,
        name=name,
    )
    made.p, made.x = "0.3 + 0.6 * rand()", 1
    return made


def _synapses(rng, clock, source, target, name):
    def amount():
        factors = rng.choice(_STEADY, rng.integers(3)).tolist()
        factors += rng.choice(_CHANGING, int(rng.random() < 0.12)).tolist()
        return " * ".join([rng.choice(["w", "w", "w**2", "0.3"]), *factors])

    forms = ["{0} += {1}", "{0}_post = {1} + {0}_post", "step = {1}\n{0} = {0} + step"]
    variables = ["v", "g"] if rng.random() < 0.3 else [rng.choice(["v", "v", "v", "g", "g", "p"])]
    code = "\n".join(rng.choice(forms).format(each, amount()) for each in variables)
    code += "\na *= 0.9" if rng.random() < 0.05 else ""
    made = b2.Synapses(
        source[1:] if rng.random() < 0.3 and not source._linked_variables else source,
        target[1:] if rng.random() < 0.3 else target,
        "w : 1\na : 1\nshared_gain : 1 (shared)\nhalf = a / 2 : 1\n"
        "fading = exp(-t / tau) : 1 (constant over dt)",
        on_pre=code,
        clock=clock,
        name=name,
    )
    made.connect("i == 0 or rand() < 0.7", n=int(rng.integers(1, 3)), namespace={})
    made.w, made.a, made.shared_gain = "0.2 + 0.5 * rand()", "0.5 + rand()", 0.8
    made.delay = rng.integers(0, 5, len(made)) * DT
    return made
