"""Find the trials that are both trained on and tested on."""

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from brianlearn.errors import warn
from brianlearn.spikes.pattern import Spikes

_TELLING = 5  # trials with fewer spikes are often alike by chance


class Seen:
    """The training patterns, by their spikes alone, since two files may reuse trials' names."""

    def __init__(self, patterns: Sequence[Spikes]) -> None:
        self._digests = {_digest(pattern) for pattern in patterns}
        telling = [_digest(pattern) for pattern in patterns if len(pattern) >= _TELLING]
        self._distinct = len(set(telling)) >= 0.9 * len(telling)

    def among(self, patterns: Sequence[Spikes]) -> NDArray[np.bool_]:
        """Which of the patterns are training patterns, beyond what chance would give."""
        found = np.array([_digest(pattern) in self._digests for pattern in patterns], bool)
        if found.all():
            return found
        return found & self._distinct & (np.array([len(p) for p in patterns]) >= _TELLING)

    def warn_of(self, name: str, patterns: Sequence[Spikes]) -> None:
        """Say so if a score on the patterns would not be one on unseen trials."""
        if count := self.among(patterns).sum():
            warn(
                f"{name}: {count:,} of its {len(patterns):,} trials are also training trials, "
                "spike for spike, so the score is not that of unseen trials."
            )


def _digest(pattern: Spikes) -> bytes:
    microseconds = np.round(pattern.times_ms * 1000).astype(np.int64)
    content = pattern.indices.tobytes() + microseconds.tobytes()
    return hashlib.blake2b(content, digest_size=8).digest()
