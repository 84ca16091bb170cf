"""An option is applied, or refused by name before any work starts."""

import re
import shlex
import shutil
import tempfile
from pathlib import Path

import pytest
import typer
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import agents
import exact_dp
from gridbalance_cli.app import app
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies import sample_record
from tests.support import daily_scenario, run, run_json

pytestmark = pytest.mark.usefixtures("rough_pictures")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve small --set fleet.level=3", "did you mean 'levels'"),
        ("solve --set fleet.levels=3000", "GB of memory"),
        ("solve small --tol nan", "tol must be"),
        ("solve small --max-sweeps 1", "did not meet"),
        ("solve small --out grid.csv/s.npz", "not a writable folder"),
        ("solve small --discount 0.9 --breakdown", "with --discount"),
        ("solve small --horizon 4 --tol 0.1", "--tol"),
        ("solve small --wind-scale 2 --set wind.scale=3", "--wind-scale would have no effect"),
        ("solve small --no-storage --storage-gwh 1", "--storage-gwh would have no effect"),
        ("compare --set fleet.levels=600", "GB of memory"),
        ("compare small --solution grid.csv", "damaged"),
        ("compare small --agent nowhere", "no trained agent"),
        ("compare small --baseline best", "Choose from"),
        ("compare small --method exact --days 16", "--days is for sampling"),
        ("compare small --assisted", "--assisted describes"),
        ("fit grid.csv --out grid.csv", "would replace"),
        ("fit grid.csv --out g.toml --chains paper --weather-states 50", "--weather-states"),
        ("replay grid.csv --out grid.html", "would replace"),
        ("paper small --wind-scale 2", "--wind-scale would have no effect"),
        ("sample small --fleet coal", "--fleet would have no effect"),
        ("sweep small --vary wind=1,2", "wind"),
        ("sweep small --vary storage=maybe,true", "storage must be true or false"),
        ("sweep small --vary wind_scale=1,2 --wind-scale 3", "--wind-scale would have no effect"),
        ("train small --setting sb3.gamma=0,99", "'sb3.gamma' cannot be"),
        ("train small --setting sb3.ent_coef=0.1", "Use exploration instead"),
        ("train small --seed 1 --seed -1", "seed"),
        ("export small --dataset a/b-v0", "not one that Minari takes"),
        ("suite --track plain", "--track describes an entry"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing_behind(tmp_path, arguments, message):
    (tmp_path / "grid.csv").write_text("mine")
    with pytest.raises(GridBalanceError, match=message):
        run(*arguments.split())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("spelling", ["false,true", "False,True", "no,yes", "OFF, on", "0,1"])
def test_any_spelling_of_no_removes_the_storage(spelling):
    rows = run_json("sweep", "small", "--vary", f"storage={spelling}", "--no-breakdown")["rows"]
    expected = [exact_dp.solve(load_scenario("small", storage=s)).usd_per_day for s in (0, 1)]
    assert [row["usd_per_day"] for row in rows] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("fleets", ["coal,ngcc", '["coal","ngcc"]'])
def test_a_value_that_is_set_holds_while_the_fleet_is_varied(fleets):
    options = "--vary", f"fleet={fleets}", "--set", "fleet.min_load=0.2", "--no-breakdown"
    for row, fleet in zip(
        run_json("sweep", "small", *options)["rows"], ["coal", "ngcc"], strict=True
    ):
        expected = exact_dp.solve(load_scenario("small", {"fleet.min_load": 0.2}, fleet=fleet))
        assert row["usd_per_day"] == pytest.approx(expected.usd_per_day, rel=1e-6)


def test_a_key_without_values_ends_in_a_message_and_a_failure():
    result = run("sweep", "small", "--vary", "wind_scale")
    assert (result.exit_code != 0, result.stdout) == (True, "") and "KEY=VALUE" in result.stderr


def test_a_whole_number_may_be_written_with_an_exponent():
    run_json("train", "small", "--steps", 2000, "--setting", "sb3.batch_size=1e2", "--out", "run")
    assert agents.load_agent("run").record["settings"]["sb3"]["batch_size"] == 100


def test_an_option_that_is_given_twice_says_which_counts():
    result = run("scenarios", "small", "--wind-scale", 2, "--wind-scale=3")
    assert "--wind-scale takes one value" in result.stderr and "scale = 3" in result.stdout


def test_no_run_in_a_folder_is_passed_over_in_silence(tmp_path):
    run_json("train", "small", "--steps", 500, "--out", "runs")
    for name, files in ("seed-1", ["run.json", "agent.npz"]), ("seed-2", ["run.json"]):
        (tmp_path / "runs" / name).mkdir()
        for file in files:
            shutil.copy(tmp_path / "runs" / file, tmp_path / "runs" / name)
    with pytest.warns(UserWarning, match="unfinished.*seed-2"):
        found = agents.by_name.agents_at("runs", load_scenario("small"), False)
    assert [name for name, _ in found] == ["runs", "runs/seed-1"]


def test_the_days_that_are_reported_are_those_that_were_scored():
    weather = {"load": {"hourly_gw": [5, 6, 7] * 56}, "wind": {"hourly_gw": [1] * 168}}
    load_scenario("small", weather).save("weekly.toml")
    result = run_json("compare", "weekly.toml", "--days", 8, "--baseline", "always-on")
    assert result["days"] == result["policies"][1]["days"] == 56


COMMANDS = typer.main.get_command(app).commands
# Each command's quickest form. The options that are drawn come after these, and so overrule them.
QUICK = {
    "solve": "small",
    "compare": "small --baseline always-on",
    "train": "small --steps 100",
    "suite": "--grid small --baseline rule",
    "export": "small --dataset grid/test-v0 --episodes 1",
    "value": "grid.csv --weather-states 9 --set fleet.levels=2 --storage-gwh 0",
    "fit": "grid.csv --out fit.toml",
    "replay": "grid.csv --scenario daily.toml --baseline always-on --end 2030-01-09",
    "sample": "small --days 2",
    "sweep": "small --vary curtailment=priority",
    "paper": "small --no-storage --set fleet.levels=2",
    "scenarios": "small",
}
NUMBERS = ["0", "-1", "1", "2", "0.5", "1e-300", "1e300", "nan", "inf", "9" * 30]
WORDS = ["", " ", "x", "=", "a=b", "*", "[", "ü\n", ".", "/", "x" * 300, "grid.csv", "grid.csv/x"]
WORDS += ["x.html", "x.csv", "x.png", "coal", "exact", "dqn", "MW", "UTC", "2030-01-10", "a:b"]
KEYS = ["fleet", "storage", "wind.scale", "fleet.min_load", "load.noise", "solar", "storage_gwh"]
KEYS += ["baseload_gw", "layers", "menu", "envs", "sb3.gamma", "sb3", "policy.x", "time"]
VALUES = [*NUMBERS, "true", "x", "[]", "[1]", "[[1]]", "{}", "{a=1}", "1,2", '"a"', "2030-01-01"]
PAIRS = st.builds("{}={}".format, st.sampled_from(KEYS), st.sampled_from(VALUES))
# A scheduler is an address to connect to, and a long run is no error, so these are not drawn.
SPARED = {"scheduler": None, "steps": ["0", "-1", "1", "x"], "minutes": ["0", "-1", "nan", "1e-9"]}


def drawn_option(parameter, annotation):
    flag = st.sampled_from([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return st.tuples(flag)
    if parameter.name in SPARED:
        return st.tuples(flag, st.sampled_from(SPARED[parameter.name]))
    if "=" in (parameter.metavar or ""):
        return st.tuples(flag, PAIRS)
    numeric = re.search(r"\b(int|float)\b", str(annotation))
    return st.tuples(flag, st.sampled_from(NUMBERS if numeric else WORDS))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    sample_record(daily_scenario(), 8).to_csv(folder / "grid.csv")
    daily_scenario().save(folder / "daily.toml")
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", COMMANDS)
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
@pytest.mark.usefixtures("quickly")
def test_no_options_end_in_a_traceback(name, data, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(tempfile.mkdtemp(dir=tmp_path))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    monkeypatch.setattr("gridbalance_cli.commands.replay._SWEEPS", 1)
    shutil.copytree(inputs, ".", dirs_exist_ok=True)
    options = [
        drawn_option(parameter, COMMANDS[name].callback.__annotations__[parameter.name])
        for parameter in COMMANDS[name].params
        if parameter.param_type_name == "option" and SPARED.get(parameter.name, True)
    ]
    drawn = data.draw(st.lists(st.one_of(options), max_size=3))
    try:
        result = run(name, *shlex.split(QUICK[name]), *(part for each in drawn for part in each))
    except (GridBalanceError, OSError) as error:  # those that `main` turns into a message
        assert drawn and len(str(error)) > 15  # the quick form alone must work
    else:
        assert result.exit_code == 0 or (drawn and "Error" in result.stderr)
