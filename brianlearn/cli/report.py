"""Results go to standard output, and everything else to standard error."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TextIO


def note(text: str) -> None:
    """Say what is going on."""
    _write(text, sys.stderr)


def result(values: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    """Print the result, as one JSON object or for a reader."""
    if as_json:
        nulled = {
            k: None if isinstance(v, float) and math.isnan(v) else v for k, v in values.items()
        }
        print(json.dumps(nulled, indent=2, allow_nan=False))
    else:
        _write("\n".join(lines), sys.stdout)


def shown(name: object) -> str:
    """A name from a file, with no character that could steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
