"""Nothing that old code gave is served as new."""

import shutil

import pytest

from tests.support import ROOT, python

CODE = """
import numpy as np
from gridbalance_env.model.reference_prices import UnavoidableCost
from gridbalance_env import load_scenario
from gridbalance_env.support.digests import code_digest
print(UnavoidableCost(load_scenario("small")).usd(np.ones(1), np.zeros(1))[0])
print(code_digest("gridbalance_studies.cases"), code_digest("agents.baselines.tuning"))
print(code_digest("gridbalance_env.support.units"))
"""


@pytest.mark.slow
def test_an_edit_reaches_kernels_jobs_and_tuning_even_without_a_cache(tmp_path, monkeypatch):
    for package in "gridbalance_env", "exact_dp", "agents", "gridbalance_studies":
        unwanted = shutil.ignore_patterns("__pycache__", "*.npz")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=unwanted)
    (tmp_path / "a file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "a file" / "cache"))
    cost, jobs, tuning, unrelated = python(CODE, cwd=tmp_path).split()
    assert not list(tmp_path.rglob("*.nbi"))

    physics = tmp_path / "gridbalance_env" / "model" / "costs.py"
    physics.write_text(
        physics.read_text().replace("return dispatch(grid", "return 2 * dispatch(grid")
    )
    new_cost, new_jobs, new_tuning, new_unrelated = python(CODE, cwd=tmp_path).split()
    assert float(new_cost) == 2 * float(cost) > 0
    assert new_jobs != jobs and new_tuning != tuning and new_unrelated == unrelated


def test_a_librarys_version_counts_only_where_it_is_imported(monkeypatch):
    from gridbalance_env.support import digests

    def both():
        modules = "agents.baselines.mpc", "gridbalance_env.model.physics"
        return [digests.code_digest.__wrapped__(module) for module in modules]

    before = both()
    version = digests._version
    monkeypatch.setattr(
        digests, "_version", lambda name: "0" if name == "highspy" else version(name)
    )
    assert [old == new for old, new in zip(before, both(), strict=True)] == [False, True]
