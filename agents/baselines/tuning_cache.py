"""What the baselines' tuning shares: its seed, its threads, and a cache that is safe to lose."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.cores import default_threads
from gridbalance_env.support.digests import code_digest
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import cache_folder, write_text

TUNING_SEED = 7_000_000  # far from the seeds that anyone scores on
_IN_MEMORY: dict[str, list[float]] = {}


def in_parallel(function: Callable[[Any], float], candidates: Iterable[Any]) -> list[float]:
    """Each candidate's cost, in order."""
    pool = ThreadPoolExecutor(default_threads())
    try:
        return list(pool.map(function, candidates))
    finally:
        pool.shutdown(cancel_futures=True)


def _check_of(key: str, values: list[float]) -> str:
    return hashlib.sha256(json.dumps([key, values]).encode()).hexdigest()


def cached_tuning(
    name: str, codec: Codec, count: int, tune: Callable[[], list[float]]
) -> list[float]:
    """The `count` numbers that `tune` gives for this scenario and environment, tuned only once.

    A file that is missing, damaged or cannot be written only costs the time to tune again.
    """
    about = [code_digest(tune.__module__), name, codec.continuous, codec.scenario.to_dict()]
    key = hashlib.sha256(json.dumps(about).encode()).hexdigest()[:24]
    if key in _IN_MEMORY:
        return _IN_MEMORY[key]
    path = cache_folder() / "tuned" / f"{name}-{key}.json"
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.read_bytes())
        values = stored["values"]
        if stored["check"] == _check_of(key, values) and len(values) == count:
            return _IN_MEMORY.setdefault(key, values)
    values = _IN_MEMORY[key] = tune()
    with contextlib.suppress(OSError, GridBalanceError):
        write_text(
            path, json.dumps({"format": 1, "values": values, "check": _check_of(key, values)})
        )
    return values
