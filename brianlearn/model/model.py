"""A feedforward network."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

from brian2 import Quantity, ms

from brianlearn import checks
from brianlearn.errors import InputError
from brianlearn.model.layer import Layer
from brianlearn.storage import PathLike
from brianlearn.tasks.coding import Coding


@dataclass(frozen=True, repr=False)
class Model:
    """Layers from the first hidden one to the output, simulated in steps of `dt`.

    A model never changes: training returns a new one, whose `coding` says how to read it.
    """

    layers: Sequence[Layer]
    _: KW_ONLY
    dt: Quantity = checks.default(1 * ms)
    coding: Coding | None = None

    def __post_init__(self) -> None:
        checks.quantity("Model.dt", self.dt, "ms", above=0)
        if not isinstance(self.layers, Sequence) or not self.layers:
            raise InputError(f"Model.layers: must be a list of Layers (got {self.layers!r})")
        object.__setattr__(self, "layers", tuple(self.layers))
        for layer in self.layers:
            checks.instance("Model.layers", layer, Layer)
        for index, (below, layer) in enumerate(pairwise(self.layers), 1):
            if layer.input_size != below.size:
                raise InputError(
                    f"Model.layers[{index}]: takes {layer.input_size} inputs, but the layer "
                    f"before it has {below.size} neurons. Make them the same."
                )

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of inputs, and of neurons in each layer."""
        return (self.layers[0].input_size, *(layer.size for layer in self.layers))

    @property
    def layer_names(self) -> list[str]:
        """`hidden` and `output`; with several hidden layers, `hidden1`, `hidden2` and so on."""
        hidden = [f"hidden{number}" for number in range(1, len(self.layers))]
        return [*(["hidden"] if len(hidden) == 1 else hidden), "output"]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model to one file, which `brianlearn.load` reads."""
        from brianlearn.model.file import save  # the format needs this class

        save(self, path, overwrite)

    def __repr__(self) -> str:
        trained = f", trained on {len(self.coding.classes)} classes" if self.coding else ""
        lines = [f"<Model {'-'.join(map(str, self.sizes))}, dt {self.dt / ms:g} ms{trained}"]
        for name, layer in zip(self.layer_names, self.layers, strict=True):
            lines.append(f"  {name}{repr(layer).removeprefix('<Layer')[:-1]}")
        return "\n".join(lines) + ">"
