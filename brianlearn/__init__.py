"""Train multilayer networks of noisy spiking neurons to fire precisely timed spikes.

The public names are those in `__init__.pyi`. Each loads at its first use, because importing Brian2
takes seconds and installs its own handlers for logging, exceptions and Ctrl-C.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
