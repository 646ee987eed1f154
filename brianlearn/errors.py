"""The errors and warnings that brianlearn raises on purpose."""


class BrianlearnError(Exception):
    """A problem that the user can put right. The message says how."""


class InputError(BrianlearnError, ValueError):
    """An argument or a file is not usable."""


class EngineError(BrianlearnError, RuntimeError):
    """An engine cannot do what was asked of it."""


class TrainingError(BrianlearnError, RuntimeError):
    """Training cannot go on."""


class BrianlearnWarning(UserWarning):
    """Work goes on, but not quite as the user may expect."""
