import gc
import os

import pytest
from hypothesis import settings

# Tests run side by side, and the threads of torch and BLAS spin while they wait for a busy core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# With torch and numba loaded, each full collection takes a large part of a second.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small():
    import exact_dp

    return exact_dp.solve("small", 1e-10)


@pytest.fixture
def quick_mpc(monkeypatch):
    """MPC plans only 4 hours ahead and is tuned briefly. That result stays out of the cache."""
    from agents.baselines import mpc

    monkeypatch.setattr(mpc, "_HORIZON", 16)
    monkeypatch.setattr(mpc, "_TUNING_STREAMS", 2)
    monkeypatch.setattr(mpc, "_TUNING_PERIODS", 48)
    monkeypatch.setattr(mpc, "remembered", lambda name, codec, count, tune: tune())
