import brian2 as b2
import numpy as np
from brian2 import cm, ms, mV, nA, ohm, siemens, uF, um

import brianlearn as bl

CM, RI = uF / cm**2, 100 * ohm * cm


def cell(shape, leak):
    equations = "Im = -leak * (v + 70*mV) : amp/meter**2\ninjected : amp (point current)"
    made = b2.SpatialNeuron(shape, equations, Cm=CM, Ri=RI, namespace={"leak": leak}, name="cell")
    made.v, made.injected[0] = -70 * mV, 0.01 * nA
    return made


def test_a_branched_cell_without_a_leak_keeps_all_its_charge():
    shape = b2.Soma(30 * um)
    for name in "ab":
        shape[name] = b2.Cylinder(diameter=1 * um, length=100 * um, n=50)
        shape[name]["tip"] = b2.Cylinder(diameter=0.5 * um, length=50 * um, n=7)
    made = cell(shape, 0 * siemens / cm**2)
    run = bl.Simulation([made], 30 * ms).run()
    charge = np.sum(CM * made.area[:] * (run["cell.v"] + 70 * mV))
    np.testing.assert_allclose(charge / (0.01 * nA * 30 * ms), 1, rtol=1e-11)
    np.testing.assert_allclose(np.sum(made.area[:] * run["cell.Ic"]) / nA, 0.01, rtol=1e-10)


def test_a_sealed_cable_settles_as_ralls_does():
    diameter, length, leak = 1 * um, 500 * um, 1e-3 * siemens / cm**2
    made = cell(b2.Cylinder(diameter=diameter, length=length, n=500), leak)
    found = bl.Simulation([made], 30 * ms).run()["cell.v"] + 70 * mV
    space = np.sqrt(diameter / (4 * RI * leak))
    scale = 0.01 * nA * 4 * RI / (np.pi * diameter**2) * space
    wanted = scale * np.cosh((length - made.distance[:]) / space) / np.sinh(length / space)
    np.testing.assert_allclose(found / wanted, 1, rtol=1e-5)
