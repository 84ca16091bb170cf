import subprocess

import pytest

import agents
import exact_dp
from gridbalance_env import load_scenario
from tests.support import (
    SMALL_MARKET,
    command,
    daily_scenario,
    hourly_frame,
    python,
    rows_of,
    run,
    run_json,
)

PNG = b"\x89PNG"


def test_help_loads_nothing_heavy():
    code = "import sys, gridbalance_cli.app; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert python(code).strip() == "set()"


def test_solve(tmp_path):
    varied = "small", "--wind-scale", 2, "--curtailment", "priority", "--set", "fleet.levels=4"
    result = run_json("solve", *varied, "--out", "s.npz", "--breakdown", "--plot", "p.png")
    scenario = load_scenario("small", {"fleet.levels": 4}, wind_scale=2, curtailment="priority")
    assert result["lower_usd_per_day"] == exact_dp.load("s.npz", scenario).lower_usd_per_day
    assert {"states", "upper_usd_per_day", "sweeps", "seconds"} < set(result)
    assert sum(result["components_usd_per_day"].values()) == pytest.approx(
        result["usd_per_day"], 1e-5
    )
    assert (tmp_path / "p.png").read_bytes().startswith(PNG)
    finite = run_json("solve", "small", "--horizon", 9, "--discount", 0.9, "--out", "h.npz")
    assert (
        finite["expected_usd"]
        == exact_dp.solve_horizon("small", horizon=9, discount=0.9).expected_usd
    )
    assert exact_dp.load("h.npz").horizon == 9


@pytest.mark.slow
@pytest.mark.usefixtures("short_samples")
def test_compare_reports_seeds_and_keeps_names_as_text(tmp_path):
    run_json("train", "small", "--seed", 1, "--seed", 2, "--steps", 512, "--curve", "--out", "runs")
    names = ["<script>", "=1+1", r"$\bad{$"]
    for name in names:
        agents.load_agent("runs/seed-1").save(tmp_path / name / "agent.npz")
    chosen = [part for name in [*names, "runs"] for part in ("--agent", name)]
    result = run_json("compare", "small", *chosen, "--days", 16, "--out", "report.html")
    kinds = {policy["name"]: policy["kind"] for policy in result["policies"]}
    assert (kinds["optimal"], kinds["rule"], kinds["runs/seed-2"]) == (
        "optimal",
        "baseline",
        "agent",
    )
    (group,) = result["seed_groups"]
    assert group["seeds"] == [1, 2]
    assert group["mean_ci95"][0] <= group["mean_usd_per_day"] <= group["mean_ci95"][1]
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "Learning curves" in page
    assert page.count("<img") == page.count('src="data:image/png') == 5
    stored = {row["name"]: row for row in rows_of(tmp_path / "report.csv")}
    assert set(kinds) ^ set(stored) == {"=1+1", "'=1+1"}
    assert float(stored["optimal"]["regret_usd_per_day"]) == 0


@pytest.mark.slow
@pytest.mark.usefixtures("rough_pictures")
def test_paper_and_sweep_write_their_files(tmp_path):
    result = run_json("paper", "small", "--out", "p.html")
    first = rows_of(tmp_path / "p.csv")[0]
    assert (
        float(first["extra_priority_usd_per_day"])
        == result["rows"][0]["extra_priority_usd_per_day"]
    )
    page = (tmp_path / "p.html").read_text()
    assert page.count('src="data:image/png') == 3 and " RMS" not in page
    assert len(list((tmp_path / "p.jobs").iterdir())) == 52
    swept = run_json("sweep", "small", "--vary", "storage_gwh=0,.5", "--vary", "fleet=coal,ngcc")
    assert [float(row["usd_per_day"]) for row in rows_of(tmp_path / "sweep.csv")] == [
        row["usd_per_day"] for row in swept["rows"]
    ]
    assert (tmp_path / "sweep.png").read_bytes().startswith(PNG)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_pictures", "few_paths")
def test_fit_and_replay(tmp_path, monkeypatch):
    monkeypatch.setattr("gridbalance_cli.commands.replay._SWEEPS", 2)
    frame = hourly_frame(5)
    frame.to_csv("grid.csv")
    result = run_json(
        "fit", "grid.csv", "--out", "grid.toml", "--plot", "f.png", "--storage-gwh", 0
    )
    assert [result["mean_load_gw"], result["mean_wind_gw"]] == pytest.approx(
        (frame.mean() / 1000).tolist()
    )
    assert load_scenario("grid.toml").storage is None
    daily_scenario().save("model.toml")
    arguments = "grid.csv", "--scenario", "model.toml", "--baseline", "myopic", "--out", "r.html"
    replayed = run_json("replay", *arguments)
    assert [policy["name"] for policy in replayed["policies"]] == ["sddp", "dp", "myopic"]
    page = (tmp_path / "r.html").read_text()
    assert (
        f"${replayed['bound_usd_per_day'] / 1e6:.2f}M" in page and replayed["sample_date"] in page
    )
    assert "optimal" not in run("replay", *arguments).stdout


@pytest.mark.slow
def test_a_small_island_is_shown_in_megawatts(tmp_path):
    (hourly_frame(5) / 14_000).to_csv("island.csv")
    run_json("fit", "island.csv", "--out", "i.toml", "--set", "fleet.levels=4")
    table = run("solve", "i.toml", "--breakdown").stdout.partition("The average day")[2]
    first_hour = next(line.split() for line in table.splitlines() if line.split()[:1] == ["0"])
    assert "MW" in table and "GW" not in table and first_hour[1] != "0.00"


def test_bad_input_ends_in_a_message_and_a_failure():
    done = subprocess.run(command("solve", "nowhere.toml"), capture_output=True, text=True)
    assert (done.returncode != 0, done.stdout) == (True, "")
    assert "No scenario" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("quickly")
def test_the_commands_report_a_markets_prices_emissions_and_sources(tmp_path):
    solved = run_json("solve", SMALL_MARKET, "--breakdown")
    (row,) = run_json("sweep", SMALL_MARKET, "--vary", "wind_scale=1")["rows"]
    for key in "co2_t_per_day", "mean_price_usd_per_mwh":
        assert row[key] == pytest.approx(solved[key], rel=1e-3) and solved[key] > 0
    assert run_json("solve", "small", "--breakdown")["mean_price_usd_per_mwh"] > 0

    dearer = run_json("solve", SMALL_MARKET, "--breakdown", "--set", "carbon_usd_per_t=300")
    assert dearer["co2_t_per_day"] < solved["co2_t_per_day"]
    run_json("compare", SMALL_MARKET, "--baseline", "always-on", "--out", "market.html")
    assert "price duration" in (tmp_path / "market.html").read_text().lower()


@pytest.mark.slow
@pytest.mark.usefixtures("in_empty_folder")
def test_a_reports_figures_are_written_as_svg_and_pdf(tmp_path):
    for _ in range(2):  # the second run keeps no earlier file
        run_json("compare", "small", "--baseline", "always-on", "--figures", "paper/figures")
    files = {path.name: path.read_bytes() for path in tmp_path.glob("paper/figures/[a-z]*")}
    names = "ranking", "parts", "dispatch", "where"
    assert set(files) == {f"{name}.{kind}" for name in names for kind in ("svg", "pdf")}
    assert files["parts.pdf"].startswith(b"%PDF") and b"net total" in files["parts.svg"]
