"""A learning rule: its parts and its settings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.arrays import Floats
from brianlearn.errors import InputError
from brianlearn.learning.backprop import Backprop
from brianlearn.learning.likelihood import Likelihood
from brianlearn.learning.optimisers import GradientAscent
from brianlearn.learning.parts import Credit, Objective, Optimiser
from brianlearn.learning.scaling import Scaling
from brianlearn.model.model import Model
from brianlearn.tasks.task import Task

Setting = TypeVar("Setting")
#: One value for each layer, or a function that works them out.
PerLayer = Sequence[Setting] | Callable[[Model, Task], Sequence[Setting]]

ORDERS = ("random", "balanced", "cycle")


def spikes_per_target(model: Model, task: Task) -> float:
    """n_s: the mean number of target spikes on an output, and at least 1."""
    targets = (task.targets or {}).values()
    return max(1.0, sum(map(len, targets)) / max(1, len(targets)) / model.sizes[-1])


def paper_rates(model: Model, task: Task) -> list[float]:
    """η_h = 4 / (n_i n_o n_s) and η_o = 0.02 / n_h; with no hidden layer, η = 4 / n_i.

    The paper stops there. A gradient grows about twelvefold through each further hidden layer, so
    the rates below it shrink by as much, and a layer fed by hidden neurons starts from η_o.
    """
    *hidden, output = (layer.weights.shape[1] for layer in model.layers)
    shared = model.sizes[-1] * spikes_per_target(model, task)
    rates = [
        (0.02 if index else 4) / (inputs * shared * 12 ** (len(hidden) - 1 - index))
        for index, inputs in enumerate(hidden)
    ]
    return [*rates, (0.02 if hidden else 4) / output]


def paper_limits(model: Model, task: Task) -> list[tuple[float, float]]:
    """±100, except that a hidden layer's weights onto a lone output stay above 0.01."""
    lone = len(model.layers) > 1 and model.sizes[-1] == 1
    return [(-100, 100)] * (len(model.layers) - 1) + [(0.01 if lone else -100, 100)]


def signed_limits(model: Model, task: Task) -> list[tuple[float, float]]:
    """±100 in every layer."""
    return [(-100, 100)] * len(model.layers)


@dataclass(frozen=True, kw_only=True)
class Rule:
    """How a network learns. The defaults are the paper's rule; `docs/api.md` lists the fields."""

    objective: Objective = field(default_factory=Likelihood)
    credit: Credit = field(default_factory=Backprop)
    optimiser: Optimiser = field(default_factory=GradientAscent)
    scaling: Scaling | None = field(default_factory=Scaling)
    rates: PerLayer[float] = paper_rates
    limits: PerLayer[tuple[float, float]] = paper_limits
    frozen: Sequence[str] = ()
    batch_size: int = 1
    schedule: Callable[[Floats], Floats] | None = None
    order: str = "random"
    online: bool = False
    delay_rates: PerLayer[float] | None = None
    max_delay: Quantity = checks.default(40 * ms)

    def __post_init__(self) -> None:
        checks.instance("Rule.objective", self.objective, Objective)
        checks.instance("Rule.credit", self.credit, Credit)
        checks.instance("Rule.optimiser", self.optimiser, Optimiser)
        if self.scaling is not None:
            checks.instance("Rule.scaling", self.scaling, Scaling)
        if self.schedule is not None and not callable(self.schedule):
            raise InputError(
                "Rule.schedule: must be a function such as brianlearn.cosine (got "
                f"{self.schedule!r})"
            )
        checks.whole("Rule.batch_size", self.batch_size)
        checks.choice("Rule.order", self.order, ORDERS)
        checks.quantity("Rule.max_delay", self.max_delay, "ms", above=0)
        frozen = [self.frozen] if isinstance(self.frozen, str) else self.frozen
        object.__setattr__(self, "frozen", tuple(frozen))
        if self.online and not (self.is_plain and self.delay_rates is None):
            raise InputError(
                "Rule.online: changes weights within the episode, so it cannot have a batch, a "
                "schedule, learned delays or an optimiser other than GradientAscent. "
                "Leave those out, or set online=False."
            )

    @property
    def is_plain(self) -> bool:
        """Whether each episode's gradient is applied as it is, at a constant rate."""
        return type(self.optimiser) is GradientAscent and self.batch_size == 1 and not self.schedule

    def check(self, model: Model, task: Task) -> None:
        """Raise an `InputError` if a part cannot train `model` on `task`."""
        for part in (self.objective, self.credit, self.optimiser):
            part.check(model, task)

    def layer_rates(self, model: Model, task: Task, setting: str = "rates") -> list[float]:
        """Each layer's `rates` or `delay_rates`; zero where the layer is frozen."""
        for name in self.frozen:
            checks.choice("Rule.frozen", name, model.layer_names)
        if getattr(self, setting) is None:
            return [0.0] * len(model.layers)
        rates = self._per_layer(setting, model, task)
        return [
            checks.number(f"Rule.{setting}", rate, least=0) * (name not in self.frozen)
            for name, rate in zip(model.layer_names, rates, strict=True)
        ]

    def layer_limits(self, model: Model, task: Task) -> list[tuple[float, float]]:
        """Each layer's lowest and highest weight."""
        limits = []
        for pair in self._per_layer("limits", model, task):
            try:
                lowest, highest = map(float, pair)
            except (TypeError, ValueError):
                lowest = highest = math.nan
            if not lowest < highest:
                raise InputError(f"Rule.limits: each must be (lowest, highest) (got {pair!r})")
            limits.append((lowest, highest))
        return limits

    def _per_layer(self, setting: str, model: Model, task: Task) -> list[Any]:
        values = getattr(self, setting)
        values = values(model, task) if callable(values) else values
        if not hasattr(values, "__len__") or len(values) != len(model.layers):
            raise InputError(
                f"Rule.{setting}: needs a list with one entry for each layer, "
                f"{' and '.join(model.layer_names)} (got {values!r})"
            )
        return list(values)
