"""Sizes that are refused before anything is allocated. Each is far above real use."""

from brianlearn.errors import InputError

LIMITS = {
    "bytes in a file": 8_000_000_000,
    "spikes": 200_000_000,
    "trials": 1_000_000,
    "units": 1_000_000,
    "steps in an episode": 1_000_000,
    "synapses": 20_000_000,
    "neurons × steps": 100_000_000,
    "predicted rates": 300_000_000,
    "steps of delay": 10_000_000,
    "scores": 300_000_000,
    "episodes": 200_000_000,
}


def check_limit(kind: str, amount: float, subject: str, fix: str) -> None:
    """Refuse `subject` if it has more of `kind` than the limit."""
    if amount > LIMITS[kind]:
        raise InputError(
            f"{subject}: {amount:,.0f} {kind} is past the limit of {LIMITS[kind]:,}. {fix}"
        )


def check_rates(trials: int, steps: float, outputs: int) -> None:
    """Refuse to keep a rate for each of so many."""
    size = trials * steps * outputs
    check_limit("predicted rates", size, "Trials × steps × outputs", "Score fewer at a time.")
