"""What the baselines' tuning shares: its seed, its threads, and a cache that is safe to lose."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.cores import default_threads
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.digests import code_digest

TUNING_SEED = 7_000_000  # far from the seeds that anyone scores on
_IN_MEMORY: dict[str, list[float]] = {}


def in_parallel(function: Callable[[Any], float], candidates: Iterable[Any]) -> list[float]:
    """Each candidate's cost, in order."""
    pool = ThreadPoolExecutor(default_threads())
    try:
        return list(pool.map(function, candidates))
    finally:
        pool.shutdown(cancel_futures=True)


def cached_tuning(name: str, codec: Codec, tune: Callable[[], list[float]]) -> list[float]:
    """The numbers that `tune` gives for this scenario and environment, tuned only once."""
    about = code_digest(tune.__module__), name, codec.continuous, codec.scenario.to_dict()
    entry = CacheEntry("tuned", *about)
    if entry.key not in _IN_MEMORY:
        values = entry.read()
        if values is None:
            entry.write(values := tune())
        _IN_MEMORY[entry.key] = values
    return _IN_MEMORY[entry.key]
