"""What the studies of `bl.fit` share. Each fit has its defaults and all cores, and is scored by
Brian2 itself after `apply`."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import brian2 as b2
import pandas as pd
from laboratory.harness import Lab

#: The sodium and potassium currents of Traub & Miles (1991), as Brette et al. (2007) give them.
HODGKIN_HUXLEY = """
dv/dt = (gL*(EL - v) + gNa*m**3*h*(ENa - v) + gK*n**4*(EK - v) + stimulus(t)) / C : volt
u = (v - VT) / mV : 1
dm/dt = (1.28 / exprel((13 - u) / 4) * (1 - m) - 1.4 / exprel((u - 40) / 5) * m) / ms : 1
dn/dt = (0.16 / exprel((15 - u) / 5) * (1 - n) - 0.5 * exp((10 - u) / 40) * n) / ms : 1
dh/dt = (0.128 * exp((17 - u) / 18) * (1 - h) - 4 / (1 + exp((40 - u) / 5)) * h) / ms : 1
"""


def one_at_a_time(
    lab: Lab, run: Callable[..., Any], points: Sequence[Mapping[str, Any]] = ({},)
) -> pd.DataFrame:
    """The runs' table. They are timed, and so no two are under way at once."""
    points = [{"quick": lab.quick, **point} for point in points]
    return replace(lab, jobs=1).sweep(run, points).drop(columns=["engine", "quick"])


def options(seed: int, quick: bool) -> dict[str, Any]:
    """The only arguments that a study gives `fit`, besides its problem."""
    return {"seed": seed, "progress": False} | ({"time_limit": 2} if quick else {})


def in_brian2(
    network: b2.Network, duration: b2.Quantity, namespaces: Iterable[Mapping[str, Any]], quick: bool
) -> Iterator[None]:
    """Have Brian2 run a trial with each namespace. The network is restored after each."""
    target = b2.prefs.codegen.target
    b2.prefs.codegen.target = "numpy" if quick else target  # which needs no compiler
    network.store()
    gc.freeze()  # Brian2 collects garbage before each run, which takes longer than a short one
    try:
        for namespace in namespaces:
            network.run(duration, namespace=dict(namespace))
            yield
            network.restore()
    finally:
        gc.unfreeze()
        b2.prefs.codegen.target = target
        network._stored_state.clear()
