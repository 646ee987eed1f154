"""The model and the paper's traces as Brian2 code, written once for both Brian2 engines.

Within a step, state decays, neurons are tested, spikes arrive, neurons that fired are reset, and
last the error is passed back. Potentials in traces and gradients are plain numbers of mV.
"""

# Steps are counted in whole numbers, because times far into a run round to the wrong step.
STEP = "step = t_in_timesteps % steps : integer (shared)"

# The reset decays with tau_m, so it shares a variable with the slow half of the PSPs.
NEURON = """
dpsp_m/dt = -psp_m / tau_m : volt
dpsp_s/dt = -psp_s / tau_s : volt
u = psp_m - psp_s : volt
rho = {rate} : Hz
"""
THRESHOLD = "{noise} < rho * dt"
RESET = "psp_m += kappa_0"
COUNT = "count : integer"

# For an escape rate that depends on the potential's slope.
EARLIER = """
u_before : volt
u_tested : volt
"""
KEEP_EARLIER = """
u_before = u_tested
u_tested = u
"""

SYNAPSE = "w : 1"
DELIVER = """
psp_m_post += {spikes} * {weight} * epsilon_0
psp_s_post += {spikes} * {weight} * epsilon_0
"""

# Looking up what was sent `lag` steps ago counts two spikes of one unit in one step as two, and
# makes a spike that is still queued from the previous episode count as none.
# `sender` is the synapse's i, a name that Brian2 2.11 cannot compile in a pathway.
LAG = """
lag : integer (constant)
sender : integer (constant)
"""
FROM_INPUT = "arriving = stimulus(step_post - lag, sender)"
FROM_LAYER = "arriving = int(step_post >= lag)"

# The output layer: Δw_oh ∝ ∫ δ_o (Y_h ∗ ε) dt. The error changes in every step, so these few
# synapses cannot wait for events.
OUTPUT_NEURON = "error : 1"
OUTPUT_GIVEN = """
target = target_spikes(step, i)
chance = clip(rho * dt, 0, 1)
"""
OUTPUT_SYNAPSE = """
trace_m : 1
trace_s : 1
gradient : 1
"""
TRACE_ARRIVAL = """
trace_m += arriving
trace_s += arriving
"""
OUTPUT_EACH_STEP = """
gradient += error_post * (trace_m - trace_s) * epsilon_0 / mV
trace_m *= exp(-dt / tau_m)
trace_s *= exp(-dt / tau_s)
"""

# The hidden layer: Δw_hi ∝ ∫ Σ_o w_oh δ_o ([Y_h (X_i ∗ ε)] ∗ ε) dt. Between hidden spikes each half
# of the double convolution only fades, by the same factor for all of a neuron's synapses. So the
# neuron sums error × fade, and a synapse settles against that sum when the neuron fires.
HIDDEN_NEURON = """
dfade_m/dt = -fade_m / tau_m_above : 1
dfade_s/dt = -fade_s / tau_s_above : 1
sum_m : 1
sum_s : 1
"""
PASS_BACK = """
sum_m_pre += {error} * fade_m_pre
sum_s_pre += {error} * fade_s_pre
"""
HIDDEN_RESET = """
fade_m = 1
fade_s = 1
sum_m = 0
sum_s = 0
"""
HIDDEN_SYNAPSE = """
trace_m : 1
trace_s : 1
latest : integer
double_m : 1
double_s : 1
settled : 1
gradient = settled + double_m * sum_m_post - double_s * sum_s_post : 1
"""
# Brian2's own event-driven variables decay by t − lastupdate, whose rounding depends on how long
# the network has run. Counting steps makes a resumed training exactly equal to an unbroken one.
CATCH_UP = """
trace_m *= exp((latest - step_post) * dt / tau_m)
trace_s *= exp((latest - step_post) * dt / tau_s)
latest = step_post
"""
SETTLE = """
settled = gradient
coincidence = steepness_post * (trace_m - trace_s) * epsilon_0 * epsilon_0_above / mV**2
double_m = double_m * fade_m_post + coincidence
double_s = double_s * fade_s_post + coincidence
"""
STEEPNESS = "steepness = ({slope}) * mV : 1"

# Updates made inside Brian2: within the episode for an online rule, and on the standalone engine.
RATE = "eta : 1 (constant)"
ONLINE_WEIGHT = "clip(w + eta * gradient, w_min, w_max)"
UPDATE = """
shortfall = clip(1.0 * count_post, fewest, most) - count_post
w = clip(w + gamma * abs(w) * shortfall + eta * gradient, w_min, w_max)
"""

#: What is set to zero between episodes, wherever it exists.
NEURON_STATE = ("psp_m", "psp_s", "u_tested", "count", "error", "sum_m", "sum_s")
SYNAPSE_STATE = ("trace_m", "trace_s", "latest", "double_m", "double_s", "settled", "gradient")
