"""The leaky integrate-and-fire neuron."""

from brian2 import Quantity, ms, mV

from brianlearn.model.dynamics import Dynamics

EQUATIONS = """
dv/dt = (bias + I - v) / tau_m : volt (unless refractory)
dI/dt = -I / tau_s : volt
"""


def lif(
    *,
    tau_m: Quantity = 10 * ms,
    tau_s: Quantity = 5 * ms,
    threshold: Quantity | None = 15 * mV,
    reset: Quantity = 0 * mV,
    refractory: Quantity = 2 * ms,
    bias: Quantity = 0 * mV,
) -> Dynamics:
    """τ_m dv/dt = bias + I − v and τ_s dI/dt = −I. With no `threshold` it only integrates.

    A spike of weight 1 adds 4 mV to I, which with the defaults gives a peak of about 1 mV.
    """
    constants = {"tau_m": tau_m, "tau_s": tau_s, "bias": bias}
    firing = threshold is not None
    return Dynamics(
        EQUATIONS if firing else EQUATIONS.replace("(unless refractory)", ""),
        threshold="v > theta" if firing else None,
        reset="v = v_reset" if firing else "",
        refractory=refractory if firing else None,
        method="exponential_euler",  # which stays stable whatever time constants are learned
        constants=constants | ({"theta": threshold, "v_reset": reset} if firing else {}),
        receives={"I": 4 * mV},
    )
