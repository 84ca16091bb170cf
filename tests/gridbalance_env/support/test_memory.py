import pytest

from gridbalance_env.support import memory


@pytest.mark.parametrize(("limit", "use", "cache_key"), memory._CONTAINER_FILES)
def test_a_containers_budget_is_a_share_of_what_it_has_left(
    limit, use, cache_key, tmp_path, monkeypatch
):
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    (tmp_path / limit).parent.mkdir(exist_ok=True)
    (tmp_path / limit).write_text("1000000\n")
    (tmp_path / use).write_text("900000\n")
    (tmp_path / use).with_name("memory.stat").write_text(f"anon 5\n{cache_key} 100000\n")
    assert memory.budget_bytes() == pytest.approx(0.6 * 200_000)
    (tmp_path / limit).write_text("max\n")
    assert memory.budget_bytes() > 1e6
