import pytest

from agents.baselines import tuning
from exact_dp.runtime.cores import thread_pool
from exact_dp.runtime.progress import silent
from gridbalance_env import load_scenario
from gridbalance_env.simulation.codec import Codec


@pytest.fixture
def tuned(tmp_path, monkeypatch):
    """Each call is as in a new process. A tuning gives its own number."""
    monkeypatch.setattr("exact_dp.runtime.cache.cache_folder", lambda: tmp_path / "cache")
    count = iter(range(100))

    def ask(continuous=False, **changes):
        monkeypatch.setattr(tuning, "_IN_MEMORY", {})
        codec = Codec(load_scenario("small", **changes), continuous)
        return tuning.cached_tuning("test", codec, lambda pool: [next(count)])[0]

    return ask


def test_each_scenario_and_environment_is_tuned_once(tuned):
    assert [tuned(), tuned(wind_scale=2), tuned(continuous=True), tuned()] == [0, 1, 2, 0]


@pytest.mark.parametrize("spoil", [lambda text: "", lambda text: text.replace("[0]", "[7]")])
def test_a_damaged_file_is_tuned_again(tuned, tmp_path, spoil):
    tuned()
    (path,) = tmp_path.rglob("*.json")
    path.write_text(spoil(path.read_text()))
    assert [tuned(), tuned()] == [1, 1]


def test_a_cache_that_cannot_be_written_stops_nothing(tuned, tmp_path):
    (tmp_path / "cache").touch()
    assert [tuned(), tuned()] == [0, 1]


def test_tuning_reports_real_progress(monkeypatch):
    monkeypatch.setattr(tuning, "_GENERATIONS", 4)
    shares = []
    with thread_pool(1) as pool:
        tuning._tune(Codec(load_scenario("small")), lambda label, share: shares.append(share), pool)
    assert shares == [0, 0.25, 0.5, 0.75]


def test_threads_change_nothing_in_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_GENERATIONS", 3)
    codec = Codec(load_scenario("small"))
    with thread_pool(1) as one, thread_pool(3) as three:
        assert tuning._tune(codec, silent, three) == tuning._tune(codec, silent, one)
