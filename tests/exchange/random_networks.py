"""Small Brian2 networks drawn at random, some with values that change where they are used."""

from typing import NamedTuple

import brian2 as b2
import numpy as np
from brian2 import Hz, ms

import brianlearn as bl

DT, STEPS, INPUTS = 0.5 * ms, 60, 4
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
#: Ways to change a parameter, each with the factors that then change too.
_WRITERS = {
    "inputs' reset": ["p_pre", "twice_p_pre"],
    "inputs' run_regularly": ["p_pre", "twice_p_pre"],
    "subgroup's run_regularly": ["p_pre", "twice_p_pre"],
    "inputs' event": ["p_pre", "twice_p_pre"],
    "link to a state": ["p_pre", "twice_p_pre"],
    "reset through a link": ["1"],
    "target's reset": ["p_post", "twice_p_post"],
    "synapse's addition": ["p_post", "twice_p_post"],
    "PoissonInput": ["p_post", "twice_p_post"],
    "synapse's own code": ["a", "half"],
}
#: Networks take these in turn. None has two, since refusing one would hide the other.
HAZARDS = [*_CHANGING, *_WRITERS, *[None] * 11]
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
    rng, clock, hazard = np.random.default_rng(seed), b2.Clock(DT), HAZARDS[seed % len(HAZARDS)]
    b2.seed(seed)
    groups = [_cells(rng, clock, f"cells{k}", hazard) for k in range(rng.integers(1, 3))]
    inputs = _inputs(rng, clock, groups[0], hazard)
    pairs = list(zip([inputs, *groups], groups, strict=False))
    pairs += [(groups[-1], groups[0])] * (rng.random() < 0.4)
    objects = [
        _synapses(rng, clock, *pair, f"synapses{k}", None if k else hazard)
        for k, pair in enumerate(pairs)
    ]
    if hazard == "PoissonInput" or rng.random() < 0.3:  # in every step, so nothing is random
        variable, weight = "p" if hazard == "PoissonInput" else "g", rng.choice(["gain", "p"])
        objects.append(b2.PoissonInput(groups[0], variable, 1, 2000 * Hz, f"{weight} / 200"))
    return Drawn(b2.Network(inputs, groups, objects), inputs, groups)


def _inputs(rng, clock, cells, hazard):
    """They fire `PATTERN`."""
    linked = hazard in ("link to a state", "reset through a link") or (
        hazard is None and rng.random() < 0.2
    )
    equations = "dx/dt = (1 - x) / (20*ms) : 1\ntwice_p = 2 * p : 1\nsum = p + x : 1\np : 1"
    made = b2.NeuronGroup(
        INPUTS,
        equations + (" (linked)" if linked else ""),
        threshold=_FIRING,
        reset="p *= 0.8" if hazard in ("inputs' reset", "reset through a link") else "",
        events={"recovered": "x > 0.5"},
        method="exact",
        clock=clock,
        name="inputs",
    )
    made.x = 0.3
    if linked:
        name = "x" if hazard == "link to a state" else "p"
        made.p = b2.linked_var(cells, name)
    else:
        made.p = "0.5 + rand()"
    if hazard in ("inputs' run_regularly", "subgroup's run_regularly"):
        (made if hazard.startswith("inputs") else made[1:]).run_regularly("p *= 0.99")
    if hazard == "inputs' event":
        made.run_on_event("recovered", "p *= 0.99")
    return made


def _cells(rng, clock, name, hazard):
    refractory = [False, 2 * ms, "(1 + i) * ms"][rng.integers(3)]
    made = b2.NeuronGroup(
        INPUTS if name == "cells0" else rng.integers(2, 6),  # so that the inputs can link to it
        _NEURON.format(flag="(unless refractory)" if refractory is not False else ""),
        threshold=str(rng.choice(["v > 1", "v > 1 and enabled", "v > held"])),
        reset="v = 0; x *= 0.7" + ("; p *= 0.9" if hazard == "target's reset" else ""),
        refractory=refractory,
        method=str(rng.choice(["euler", "rk2", "exponential_euler"])),
        clock=clock,
        name=name,
    )
    made.p, made.x = "0.5 + 0.4 * rand()", 0.8
    return made


def _synapses(rng, clock, source, target, name, hazard):
    def amount():
        factors = rng.choice(_STEADY, rng.integers(3)).tolist()
        factors += [rng.choice(_WRITERS.get(hazard, [hazard]))] if hazard else []
        return " * ".join([rng.choice(["w", "w", "w**2", "0.3"]), *factors])

    forms = ["{0} += {1}", "{0}_post = {1} + {0}_post", "step = {1}\n{0} = {0} + step"]
    variables = [["v"], ["g"], ["v", "g"]][rng.integers(3)]
    code = "\n".join(rng.choice(forms).format(each, amount()) for each in variables)
    code += {"synapse's addition": "\np_post += 0.1", "synapse's own code": "\na *= 0.9"}.get(
        hazard, ""
    )
    made = b2.Synapses(
        source[1:] if rng.random() < 0.3 else source,
        target[1:] if rng.random() < 0.3 else target,
        "w : 1\na : 1\nshared_gain : 1 (shared)\nhalf = a / 2 : 1\n"
        "fading = exp(-t / tau) : 1 (constant over dt)",
        on_pre=code,
        clock=clock,
        name=name,
    )
    made.connect("i == 0 or rand() < 0.7", n=int(rng.integers(1, 3)), namespace={})
    made.w, made.a, made.shared_gain = "0.4 + 0.6 * rand()", "0.5 + rand()", 0.8
    made.delay = rng.integers(0, 5, len(made)) * DT
    return made
