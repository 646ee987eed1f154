"""Every function that equations may call, as machine code, against Brian2's own."""

import ctypes

import numpy as np
import pytest
from brian2.core.functions import DEFAULT_FUNCTIONS

from brianlearn.generated import machine
from brianlearn.generated.expressions import Graph, Translator
from brianlearn.model.arithmetic import FUNCTIONS

CODES = [f"{name}(x)" for name in sorted(FUNCTIONS - {"rand", "randn", "clip", "timestep"})]
CODES += [
    "exp(-600*x)",
    "exprel(x/100)",
    "clip(x, 0.2, 0.7)",
    "x**-2.5",
    "2**x",
    "x**x",
    "-x % 0.3",
]
CODES += ["10*x // 3", "abs(x - 0.5)", "int(9*x - 5)", "1 / (1 + x)", "x * (x >= 0.5) - (x != 2)"]


@pytest.mark.parametrize("code", CODES)
def test_value_and_slope(code):
    graph = Graph()
    x, step = graph.input("x"), graph.input("step")
    value = Translator(graph, graph.input)(code)
    slope = graph.gradients([(value, graph.one)], [x])[x]
    stores = [(machine.Place(0, 1), value), (machine.Place(0, 2), slope)]
    address = machine.compiled(graph, {x: machine.Place(0, 0)}, stores, step, graph.zero)
    rows = np.random.default_rng(0).uniform(0.01, 0.99, (3, 64))
    arrays = np.array([rows.ctypes.data])
    ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(address)(arrays.ctypes.data, 64, 0)

    def brian(values):
        names = {name: each.pyfunc for name, each in DEFAULT_FUNCTIONS.items()}
        return 1.0 * eval(code, names | {"x": values})

    np.testing.assert_allclose(rows[1], brian(rows[0]), rtol=1e-13, atol=1e-300)
    difference = (brian(rows[0] + 1e-7) - brian(rows[0] - 1e-7)) / 2e-7
    np.testing.assert_allclose(rows[2], difference, rtol=1e-5, atol=1e-8)
