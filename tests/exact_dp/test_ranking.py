from types import SimpleNamespace

import pytest

from exact_dp.reports.plots.scores import ranking
from exact_dp.reports.tables import with_range
from tests.support import run


@pytest.mark.parametrize(
    ("value", "ends", "shown"),
    [
        (24_312, (13_204, 35_420), ("24,000", "13,000 to 35,000")),
        (2017, (1348, 2652), ("2,000", "1,300 to 2,700")),
        (1_604_312, (1_213_204, 1_995_420), ("1.6M", "1.2M to 2.0M")),
        (41.3, (31.2, 51.4), ("41", "31 to 51")),
        (13_765.2, (13_765.1, 13_765.3), ("13,800", "-")),
    ],
)
def test_a_figure_is_rounded_to_its_uncertainty(value, ends, shown):
    assert with_range(value, ends) == shown


def test_a_logarithmic_axis_shows_no_zero():
    common = {"name": "a", "kind": "agent", "settled": True, "meets_limits": True}
    scores = [
        SimpleNamespace(regret_usd_per_day=usd, regret_ci95=(0, 2 * usd), **common)
        for usd in (0.0, 300.0, 2e6)
    ]
    (axes,) = ranking(scores, "regret", narrow=False).axes
    assert axes.get_xscale() == "log" and axes.get_xlim() == (100, 1e7)


@pytest.mark.usefixtures("in_empty_folder", "quickly")
@pytest.mark.parametrize("seed", range(3))
def test_no_sampled_row_costs_less_than_the_optimum(seed):
    text = run("compare", "small", "--baseline", "rule", "--days", 8, "--seed", seed).stdout
    (row,) = (
        line.split() for line in text.splitlines() if line.split()[:2] == ["optimal", "solver"]
    )
    assert row[-1] == "1.98M"
