"""From the command line's options to a current-clamp recording, and `inspect` for one."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import fields
from typing import TYPE_CHECKING

from brianlearn.files.clamp import reading
from brianlearn.files.clamp.options import ClampOptions
from brianlearn.files.options import with_units

if TYPE_CHECKING:
    from brianlearn.files.clamp.recording import CurrentClamp


def read(options: Namespace) -> CurrentClamp:
    """The recording in the command's files."""
    return reading.recording(reading.survey(options.files, _settings(options)))


def _settings(options: Namespace) -> ClampOptions:
    given = {each.name: getattr(options, each.name) for each in fields(ClampOptions)}
    return ClampOptions(**with_units(given))
