import warnings

import pytest

import brianlearn as bl


@pytest.fixture(autouse=True)
def _no_warning_goes_unseen(numpy_target):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bl.BrianlearnWarning)
        yield
