"""The cells of `cells.py` in Jaxley, and so in JAX, which this sets to double precision."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jaxley as jx
import numpy as np
from jaxley.channels import HH

from benchmarks import cells
from benchmarks.cells import Case, Differentiated

jax.config.update("jax_enable_x64", True)


def ways(case: Case) -> Iterator[tuple[str, Differentiated]]:
    """Each that could be the quickest. All are compiled whole, with the loss."""
    if case.is_tree:
        for checkpoints in (None, [60, -(-case.steps // 60)]):
            loss, start = _loss(case, "tree", checkpoints)
            yield f"reverse{', checkpoints' if checkpoints else ''}", _reverse(loss, start)
        return
    for layout in ("vmap", "network"):
        loss, start = _loss(case, layout, None)
        yield f"forward, {layout}", _forward(loss, start)
        yield f"reverse, {layout}", _reverse(loss, start)


def _loss(case: Case, layout: str, checkpoints: list[int] | None) -> tuple[Any, Any]:
    """A function of the conductances, and their values."""
    module: Any = jx.Compartment()
    if layout == "tree":
        module = jx.Cell(jx.Branch(module, cells.SEGMENTS), cells.PARENTS)
    elif layout == "network":
        module = jx.Network([jx.Cell()] * case.size)
    module.insert(HH())
    states = {"v": cells.REST, "HH_m": 0.05, "HH_h": 0.6, "HH_n": 0.32}
    shape = {"radius": cells.RADIUS, "length": cells.LENGTH, "axial_resistivity": cells.RESISTIVITY}
    for name, value in (states | shape).items():
        module.set(name, value)
    keys = [f"HH_{name}" for name in cells.CONDUCTANCES]
    for key, value in zip(keys, cells.CONDUCTANCES.values(), strict=True):
        (module.branch("all").comp("all") if case.is_tree else module).make_trainable(
            key, value, verbose=False
        )
    site = module.branch(0).comp(0) if case.is_tree else module
    site.record("v", verbose=False)
    currents = jnp.asarray(np.outer(case.currents(), np.ones(case.steps)))

    def voltage(conductances: Any, current: Any) -> Any:
        return jx.integrate(
            module,
            [{key: own} for key, own in zip(keys, conductances, strict=True)],
            data_stimuli=site.data_stimulate(current, None),
            delta_t=cells.DT,
            checkpoint_lengths=checkpoints,
        )[:, :-1]

    def loss(conductances: Any) -> Any:
        simulate = partial(voltage, conductances)
        found = (jax.vmap(simulate) if layout == "vmap" else simulate)(currents)
        return jnp.mean((found - cells.TARGET) ** 2)

    return loss, jnp.stack(
        [each[key] for key, each in zip(keys, module.get_parameters(), strict=True)]
    )


def _reverse(loss: Any, start: Any) -> Differentiated:
    return _called(jax.value_and_grad(loss), start)


def _forward(loss: Any, start: Any) -> Differentiated:
    slopes = jax.jacfwd(lambda conductances: (loss(conductances),) * 2, has_aux=True)
    return _called(lambda conductances: slopes(conductances)[::-1], start)


def _called(function: Any, start: Any) -> Differentiated:
    compiled = jax.jit(function)

    def differentiated() -> tuple[float, Any]:
        value, gradient = compiled(start)
        return float(value), np.asarray(gradient)

    return differentiated
