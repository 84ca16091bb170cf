import ast
import re
from pathlib import Path

import pytest

from exact_dp.reports import flags
from exact_dp.reports.wording import about_bracket
from gridbalance_env import GridBalanceError
from gridbalance_studies import Battery, read_series
from tests.support import ROOT, hourly_frame, run


def test_the_library_names_no_flag():
    for package in "gridbalance_env", "exact_dp", "agents", "gridbalance_studies":
        for path in set((ROOT / package).rglob("*.py")) - {Path(flags.__file__)}:
            nodes = ast.walk(ast.parse(path.read_text()))
            texts = [node.value for node in nodes if isinstance(node, ast.Constant)]
            assert not [text for text in texts if re.search("--([a-z]|$)", str(text))], path


@pytest.mark.parametrize(
    ("call", "argument", "command", "flag"),
    [
        (
            lambda: read_series("grid.csv", load_columns="x"),
            "`load_columns` 'x'",
            "fit grid.csv --out a.toml --load-column x",
            "--load-column 'x'",
        ),
        (
            lambda: read_series("grid.csv", date_order="x"),
            "`date_order` cannot",
            "fit grid.csv --out a.toml --date-order x",
            "--date-order cannot",
        ),
        (
            lambda: read_series("grid.csv", solar=False, solar_unit="MW"),
            "`solar=False` contradicts",
            "fit grid.csv --out a.toml --no-solar --solar-unit MW",
            "--no-solar contradicts",
        ),
        (
            lambda: Battery(1, hours=0),
            "^hours must",
            "value grid.csv --battery-gw 1 --battery-hours 0",
            "^--battery-hours must",
        ),
    ],
)
def test_an_error_names_the_argument_or_the_flag(call, argument, command, flag):
    hourly_frame(5).to_csv("grid.csv")
    with pytest.raises(GridBalanceError, match=argument):
        call()
    with pytest.raises(GridBalanceError, match=flag):
        run(*command.split())


def test_a_brackets_notes_name_the_flag():
    ends = {"lower_usd_per_day": 1.0, "upper_usd_per_day": 2.0, "stopped_by": "progress"}
    with flags.using(["--time-limit"]):
        assert about_bracket(ends | {"notes": ["Give `time_limit`."]})[-1] == "Give --time-limit."
