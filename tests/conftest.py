import gc
import os
import threading
import uuid

import pytest
from hypothesis import settings

# Tests run side by side, and the threads of torch and BLAS spin while they wait for a busy core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests of JAX run each function a few times, so compiling it well would not pay.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "0")
os.environ["JAX_NUM_CPU_DEVICES"] = "2"  # for the test that spreads copies over devices
# With torch and numba loaded, each full collection takes a large part of a second.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # what the imports made lives to the end


def pytest_sessionfinish():
    gc.freeze()  # collecting would hold up the exit by seconds


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Each core has a test of its own. Tests of threads ask for them, as subprocesses do."""
    from exact_dp.runtime.cores import use_one_thread

    use_one_thread()


@pytest.fixture(scope="session")
def small():
    import exact_dp

    return exact_dp.solve("small", 1e-10)


@pytest.fixture(scope="session")
def small_continuous():
    import exact_dp

    return exact_dp.solve("small", continuous=True)


@pytest.fixture
def briefly_tuned_mpc(monkeypatch):
    """MPC looks half as far, and is tuned on a few short streams. That stays out of the cache."""
    from agents.baselines import mpc
    from exact_dp.runtime.cores import thread_pool

    monkeypatch.setattr(mpc, "_HORIZON", 24)
    monkeypatch.setattr(mpc, "_TUNING_STREAMS", 2)
    monkeypatch.setattr(mpc, "_TUNING_PERIODS", 48)
    with thread_pool(1) as pool:
        monkeypatch.setattr(mpc, "cached_tuning", lambda name, codec, tune: tune(pool))
        yield


@pytest.fixture
def briefly_tuned_rule(tmp_path_factory, monkeypatch):
    """The rule is tuned for two rounds, and that result stays out of the user's cache."""
    from agents.baselines import tuning
    from exact_dp.runtime.cache import CacheEntry

    folder = tmp_path_factory.getbasetemp() / "briefly tuned"
    monkeypatch.setattr(tuning, "_GENERATIONS", 2)
    monkeypatch.setattr(tuning, "CacheEntry", lambda _, *about: CacheEntry(folder, "brief", *about))


@pytest.fixture
def short_samples(monkeypatch):
    """A sample has few days by default, and is not taken again if it has not settled."""
    from exact_dp.scoring import sampling, scorer

    monkeypatch.setattr(scorer, "DAYS", 16)
    monkeypatch.setattr(scorer, "_SLOW_DAYS", 16)
    monkeypatch.setattr(sampling, "_LONGEST_BURN_IN_DAYS", sampling.BURN_IN_DAYS)


@pytest.fixture
def few_paths(tmp_path, monkeypatch):
    """A continuous solve follows a quarter of its paths, and has an empty cache of its own.

    Its bracket holds all the same, and is wider.
    """
    from exact_dp import solver
    from exact_dp.cutting_planes import simulation, sweeps
    from exact_dp.runtime.cache import CacheEntry

    monkeypatch.setattr(sweeps, "_TYPICAL_PATHS", (128, 384))
    monkeypatch.setattr(sweeps, "_EXPLORING_PATHS_OF_ONE", 192)
    monkeypatch.setattr(sweeps, "_EXPLORING_PATHS_OF_SEVERAL", 64)
    monkeypatch.setattr(simulation, "_LEAST_DAYS", 64)
    folder = tmp_path / "continuous"
    monkeypatch.setattr(solver, "CacheEntry", lambda _, *about: CacheEntry(folder, *about))


@pytest.fixture
def short_episodes(monkeypatch):
    """An exact score follows its first day and not its first week. Its regret is the same."""
    monkeypatch.setattr("exact_dp.evaluation.exact.EPISODE_PERIODS", 96)


@pytest.fixture
def likely_states(monkeypatch):
    """An exact score on a large lattice drops states far sooner. Its interval says by how much."""
    from exact_dp.kernels import flow

    rough = flow._SINGLE._replace(least_probability=1e-8, goal=1e-4, noise=1e-6)
    monkeypatch.setattr(flow, "_SINGLE", rough)


@pytest.fixture
def rough_pictures(monkeypatch):
    """Plots are built, and a blank is saved in their place. Rendering takes most of their time."""
    from matplotlib.figure import Figure

    save = Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda _, *place, **options: save(Figure((0.1, 0.1)), *place, **options)
    )


@pytest.fixture
def quickly(briefly_tuned_rule, short_samples, short_episodes, rough_pictures):
    """For tests that run commands, and do not ask how good their figures are."""


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_earlier_scores(tmp_path_factory, monkeypatch):
    """Each test has a cache of scores of its own."""
    from agents import score_cache
    from agents.leaderboard import scoring_jobs
    from exact_dp.runtime.cache import CacheEntry

    folder = tmp_path_factory.getbasetemp() / uuid.uuid4().hex
    monkeypatch.setattr(score_cache, "CacheEntry", lambda _, *about: CacheEntry(folder, *about))
    monkeypatch.setattr(scoring_jobs, "_latest", threading.local())
