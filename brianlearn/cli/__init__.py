"""The `brianlearn` command."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from brianlearn.cli.parser import build_parser
from brianlearn.cli.report import note
from brianlearn.errors import BrianlearnError, BrianlearnWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    options = build_parser().parse_args(arguments)
    try:
        # Brian2 loads only now, so that --help is quick. It takes over the showing of warnings.
        command = import_module(f"{__name__}.{options.command}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", BrianlearnWarning)
            warnings.showwarning = lambda message, *where, **more: note(f"note: {message}")
            command.run(options)
    except BrianlearnError as error:
        note(f"error: {error}")
        return 1
    except MemoryError:
        note("error: out of memory. Use a smaller network, a shorter window or fewer episodes.")
        return 1
    except KeyboardInterrupt as interrupt:
        note(f"Stopped. {interrupt}".strip())
        return 130
    except BrokenPipeError:
        sys.stdout = None  # nobody is reading, so Python must not flush it on exit
    return 0
