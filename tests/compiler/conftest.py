import brian2 as b2
import pytest

import brianlearn.device  # noqa: F401
from brianlearn.compiler import execution


@pytest.fixture(autouse=True)
def _every_access_checked(monkeypatch, numpy_target):
    monkeypatch.setattr(execution.mode, "checked", True)
    yield
    b2.set_device("runtime")
