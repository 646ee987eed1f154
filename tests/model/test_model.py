import numpy as np
import pytest
from brian2 import Hz, ms, mV

import brianlearn as bl


def test_the_psp_peaks_at_one_millivolt():
    assert bl.Neuron().psp(10 * np.log(2) * ms) / mV == pytest.approx(1)
    assert bl.Neuron().psp([-1, 0] * ms).tolist() == [0, 0]


def test_networks_start_as_the_papers_do():
    hidden, output = bl.network(seed=0).layers
    assert 0 <= hidden.weights.min() < 0.1 < 2.9 < hidden.weights.max() < 3
    assert set(hidden.delays_ms.ravel()) == set(range(1, 41))
    assert (output.weights == 1.2).all()
    assert not output.delays_ms.any()
    assert 1.4 < bl.network(100, 20, 10, seed=0).layers[1].weights.max() < 1.5
    (single,) = bl.network(100, 0, seed=0).layers
    assert 1.6 < single.weights.max() < 1.7
    assert not single.delays_ms.any()
    assert bl.network(7, [5, 4], 2, subconnections=3).sizes == (7, 5, 4, 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bl.network(100, -3), "hidden_size.*got -3"),
        (lambda: bl.network(100, 2.5), "hidden_size.*got 2.5"),
        (lambda: bl.network(10**6, 10**6), "past the limit"),
        (lambda: bl.network(dt=1), "dt: must be a time with a Brian2 unit, such as 10.ms .got 1"),
        (lambda: bl.network(seed=-1), "seed"),
        (lambda: bl.Neuron(tau_m=10 * mV), "Neuron.tau_m: must be a time"),
        (lambda: bl.Neuron(tau_s=20 * ms), "tau_s: must be below tau_m"),
        (lambda: bl.Exponential(0 * mV), "width: must be above 0 mV"),
        (lambda: bl.Layer([[np.nan]]), "Layer.weights: must be finite"),
        (lambda: bl.Layer([[1]] * mV), "must have no unit"),
        (lambda: bl.Layer([[1]], -1 * ms), "0 ms or more"),
        (lambda: bl.Model([bl.Layer([[1]]), bl.Layer([[1, 1]])]), "takes 2 inputs"),
        (lambda: bl.CustomEscape("exp(u / mV)"), "is not a rate"),
        (lambda: bl.CustomEscape("exp(u) * Hz"), "cannot use"),
        (lambda: bl.CustomEscape("open('x') * Hz"), "is not known"),
        (lambda: bl.CustomEscape("u.real * Hz / mV"), "is not known"),
        (lambda: bl.CustomEscape("u * Hz", {"u": 1 * Hz}), "is taken"),
    ],
)
def test_bad_models_are_named(make, message):
    with pytest.raises(bl.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "escape",
    [
        bl.Exponential(),
        bl.ArrheniusCurrent(),
        bl.CustomEscape("top / (1 + exp((theta - u) / (3*mV)))", {"top": 300 * Hz}),
    ],
)
def test_each_escape_rates_slopes_match_finite_differences(escape):
    function, settings = escape.formula(15.0, 10.0, 1.0)
    u, before, h = np.array([3.0, 11.0, 14.0, 16.0]), np.array([2.5, 12.0, 13.0, 15.9]), 1e-6
    _, now, earlier = function(settings, u, before)

    def log_chance(*potentials):
        return np.log(function(settings, *potentials)[0])

    np.testing.assert_allclose(
        now, (log_chance(u + h, before) - log_chance(u - h, before)) / (2 * h), atol=1e-7
    )
    np.testing.assert_allclose(
        earlier, (log_chance(u, before + h) - log_chance(u, before - h)) / (2 * h), atol=1e-7
    )


def test_arrhenius_and_current_in_closed_form():
    function, settings = bl.ArrheniusCurrent(4 * mV).formula(15.0, 10.0, 0.5)
    rate = (0.72 / 10 + (1 / 0.5) / (4 * np.sqrt(np.pi))) * np.exp(-1)
    assert function(settings, 11.0, 10.0)[0] == pytest.approx(rate * 0.5)
