import json
import shutil
import subprocess

import pytest

from tests.support import ROOT, command


def run_in(folder, *arguments):
    return subprocess.run(command(*arguments), cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
def test_an_overwritten_agents_package_is_named(tmp_path):
    for package in ("gridbalance_cli", "agents"):
        shutil.copytree(ROOT / package, tmp_path / package)
    (tmp_path / "agents" / "__init__.py").write_text('"""Somebody else\'s agents."""')
    done = run_in(tmp_path, "compare", "small")
    assert "overwritten" in done.stderr and "Traceback" not in done.stderr
    assert run_in(tmp_path, "solve", "small").returncode == 0


@pytest.mark.slow
def test_a_projects_own_agents_folder_gives_its_policy_and_does_not_hide_ours(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents" / "mine.py").write_text("def act(obs): return [8, 1]")
    (tmp_path / "agents" / "__init__.py").touch()
    done = run_in(
        tmp_path,
        "compare",
        "small",
        "--baseline",
        "always-on",
        "--agent",
        "agents.mine:act",
        "--json",
    )
    assert done.returncode == 0, done.stderr
    scores = {score["name"]: score for score in json.loads(done.stdout)["policies"]}
    assert scores["agents.mine:act"]["regret_ci95"] == scores["always-on"]["regret_ci95"]
