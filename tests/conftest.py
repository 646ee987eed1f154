import gc
import os
import tempfile

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MAKEFLAGS", "CXXFLAGS=-O0")  # short standalone runs are mostly building
CACHE = tempfile.TemporaryDirectory()
os.environ.setdefault("BRIANLEARN_CACHE_DIR", CACHE.name)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _short_collections():
    """Brian2 collects garbage before every run. Spare it the search through all that is loaded."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def numpy_target():
    """Run Brian2 without compiling. For a few short episodes that is quicker than Cython."""
    from brian2 import prefs

    before, prefs.codegen.target = prefs.codegen.target, "numpy"
    yield
    prefs.codegen.target = before
