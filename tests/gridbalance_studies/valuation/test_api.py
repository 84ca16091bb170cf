import pytest

import exact_dp
import gridbalance_studies
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies import sample_record
from tests.support import rows_of, run_json, taken_to_fit

SMALL = {"weather_states": 27, "storage_gwh": 2, "storage_gw": 2, "changes": {"fleet.levels": 7}}


@pytest.fixture(scope="module", autouse=True)
def every_model_fits():
    with taken_to_fit():
        yield


@pytest.fixture(scope="module")
def record():
    return sample_record("miso-coal", 28)


@pytest.fixture(scope="module")
def found(record):
    return gridbalance_studies.value(record, **SMALL)


@pytest.mark.slow
def test_the_models_savings_are_differences_of_optima(found):
    def optimum(storage, curtailment, **changes):
        varied = load_scenario(
            found.fit.scenario, changes, storage=storage, curtailment=curtailment
        )
        return exact_dp.solve(varied).usd_per_day

    model = {row["name"]: row["model_usd_per_day"] for row in found.savings}
    bare = optimum(False, "priority")
    assert model["curtailment"] == pytest.approx(bare - optimum(False, "economic"), abs=50)
    assert model["storage"] == pytest.approx(bare - optimum(True, "priority"), abs=50)
    assert model["both"] == pytest.approx(model["storage"] + model["curtailment, given storage"])
    assert {row["key"] for row in found.sensitivity} == {"baseload_gw", "fleet.cycling_usd_per_mw"}
    moved = found.sensitivity[0]
    change = {moved["key"]: moved["value"]}
    assert moved["savings_usd_per_day"]["curtailment"] == pytest.approx(
        optimum(False, "priority", **change) - optimum(False, "economic", **change), abs=50
    )


@pytest.mark.slow
def test_the_fit_never_sees_the_replayed_days_and_a_disagreement_is_named(record, found):
    assert found.fit.series.frame.index[-1] < found.replayed.frame.index[0]
    changed = record.copy()
    changed.iloc[14 * 24 :, 0] += 25_000  # so much load that no wind is worth curtailing
    other = gridbalance_studies.value(changed, **SMALL)
    assert (other.fit.scenario, other.planning_scenario) == (
        found.fit.scenario,
        found.planning_scenario,
    )
    curtailment = other.savings[0]
    assert curtailment["replay_usd_per_day"] == pytest.approx(0, abs=1000)
    assert not curtailment["agree"] and "disagree on: curtailment" in other.warnings[-1]


@pytest.mark.slow
def test_the_replay_bears_the_model_out_on_a_long_record_of_its_own_weather():
    rows = gridbalance_studies.value(
        sample_record("miso-coal", 300), replay_days=60, **SMALL
    ).savings
    for row in rows[0], rows[2]:
        low, high = row["replay_ci95"]
        assert 0 < low < row["replay_usd_per_day"] < high
        assert row["model_usd_per_day"] == pytest.approx(row["replay_usd_per_day"], abs=high - low)
    inside = [
        low <= row["model_usd_per_day"] <= high
        for row in rows
        for low, high in [row["replay_ci95"]]
    ]
    assert [row["agree"] for row in rows] == inside and any(inside)


@pytest.mark.slow
def test_a_long_record_is_taken_season_by_season():
    record = sample_record("miso-coal", 183)
    record.iloc[91 * 24 :, 0] *= 1.5
    found = gridbalance_studies.value(
        record, replay_days=14, **SMALL | {"storage_gwh": 0, "storage_gw": None}
    )
    winter, spring = found.seasons
    assert [season.replayed.days for season in found.seasons] == [7, 7]
    assert spring.fit.series.mean_load_gw > 1.4 * winter.fit.series.mean_load_gw
    each_usd = [season.savings[0]["model_usd_per_day"] for season in found.seasons]
    days = [season.days for season in found.seasons]
    assert sorted(days) == [91, 92]
    in_all_usd = days[0] * each_usd[0] + days[1] * each_usd[1]
    assert found.savings[0]["model_usd_in_all"] == pytest.approx(in_all_usd)


@pytest.mark.slow
def test_a_battery_is_pooled_with_the_templates_storage(record, found):
    (size, _) = gridbalance_studies.value(
        record, battery=gridbalance_studies.Battery([2, 4], hours=1), **SMALL
    ).battery
    assert size["store"] == "pooled" and size["co2_change_t_per_day"] is None
    assert 0 < size["model_usd_per_day"] < 1.5 * found.savings[-1]["model_usd_per_day"]


@pytest.mark.parametrize(
    ("days", "options", "message"),
    [
        (6, {}, "spans 6 whole days"),
        (28, {"replay_days": 27}, "replay_days"),
        (28, {"changes": {"curtailment": "priority"}}, "tries both"),
    ],
)
def test_bad_input_is_refused(record, days, options, message):
    with pytest.raises(GridBalanceError, match=message):
        gridbalance_studies.value(record[: 24 * days], **options)


@pytest.mark.slow
def test_the_command_writes_the_same_figures(record, found, tmp_path):
    record.to_csv(tmp_path / "<b>.csv")
    plant = "--weather-states", 27, "--storage-gwh", 2, "--storage-gw", 2, "--set", "fleet.levels=7"
    result = run_json("value", tmp_path / "<b>.csv", *plant, "--out", tmp_path / "value.html")
    replayed = [row["replay_usd_per_day"] for row in found.savings]
    for rows in result["savings"], rows_of(tmp_path / "value.csv"):
        assert [float(row["replay_usd_per_day"]) for row in rows] == pytest.approx(replayed, 1e-4)
    assert "fleet.min_load" in result["assumed"] and "storage.energy_gwh" not in result["assumed"]
    page = (tmp_path / "value.html").read_text()
    assert "&lt;b&gt;.csv" in page and "<b>" not in page and page.count("<img") == 2
