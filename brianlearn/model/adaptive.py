"""A leaky integrate-and-fire neuron with adaptation, which remembers for longer than its PSPs."""

from brian2 import Quantity, ms, mV

from brianlearn.model.dynamics import Dynamics

EQUATIONS = """
dv/dt = (bias + I - a - v) / tau_m : volt (unless refractory)
dI/dt = -I / tau_s : volt
da/dt = (coupling * v - a) / tau_a : volt
"""


def adaptive_lif(
    *,
    tau_m: Quantity = 10 * ms,
    tau_s: Quantity = 5 * ms,
    tau_a: Quantity = 200 * ms,
    coupling: float = 0.5,
    jump: Quantity = 2 * mV,
    threshold: Quantity = 15 * mV,
    reset: Quantity = 0 * mV,
    refractory: Quantity = 2 * ms,
    bias: Quantity = 0 * mV,
) -> Dynamics:
    """`lif` with a current a, where τ_a da/dt = coupling × v − a, and a jumps at each spike."""
    times = {"tau_m": tau_m, "tau_s": tau_s, "tau_a": tau_a}
    potentials = {"jump": jump, "theta": threshold, "v_reset": reset, "bias": bias}
    return Dynamics(
        EQUATIONS,
        threshold="v > theta",
        reset="v = v_reset\na += jump",
        refractory=refractory,
        method="exponential_euler",
        constants=times | potentials | {"coupling": coupling},
        receives={"I": 4 * mV},
    )
