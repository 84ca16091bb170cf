from pathlib import Path

import pytest

import agents
from agents import score_cache
from tests.support import run_json

pytestmark = pytest.mark.usefixtures("in_empty_folder", "quickly")


def compared(*options):
    result = run_json("compare", "small", "--baseline", "myopic", "--baseline", "random", *options)
    return {score["name"]: score for score in result["policies"]}


def cached(*options):
    return {name for name, score in compared(*options).items() if score["cached"]}


def test_a_repeat_gives_the_same_figures_and_says_where_they_came_from():
    first, second = compared("--out", "a.html"), compared("--out", "b.html")
    assert [score.pop("cached") for score in (*first.values(), *second.values())] == [0] * 3 + [
        1
    ] * 3
    assert first == second and list(first) == list(second)
    assert "came from the cache" in Path("b.html").read_text()
    assert "came from the cache" not in Path("a.html").read_text()


def test_other_terms_or_other_code_are_scored_anew(monkeypatch):
    compared()
    assert cached("--seed", 1) == cached("--wind-scale", 2) == cached("--continuous") == set()
    monkeypatch.setattr(score_cache, "code_digest", lambda module: "other code")
    assert cached() == set()


def test_a_users_code_is_never_cached_and_an_agent_is_known_by_its_weights():
    Path("my_cached_policy.py").write_text("def act(obs): return [8, 1]")
    for seed in 1, 2:
        agents.train("small", track="plain", out=f"run-{seed}", steps=4096, seed=seed).save(
            "mine.npz"
        )
        options = "--agent", "my_cached_policy:act", "--agent", "mine.npz"
        assert "mine" not in cached(*options)
        assert cached(*options) == {"optimal", "myopic", "random", "mine"}


def test_the_suite_and_compare_share_their_scores():
    standings = agents.suite(grids=["small"], baselines=["myopic"])
    scores = compared()
    assert {name for name, score in scores.items() if score["cached"]} == {"myopic"}
    (entry,) = (entry for entry in standings.entries if entry["name"] == "myopic")
    assert entry["grids"]["small"]["regret_usd_per_day"] == scores["myopic"]["regret_usd_per_day"]
    assert agents.suite(grids=["small"], baselines=["myopic"]) == standings
