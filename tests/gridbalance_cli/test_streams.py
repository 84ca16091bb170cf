import pytest
from typer.testing import CliRunner

from gridbalance_cli.app import app
from gridbalance_env import load_scenario
from tests.support import SMALL_MARKET


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "ascii"])
def test_output_in_a_narrow_encoding_loses_no_line(encoding):
    load_scenario(SMALL_MARKET, {"currency": "EUR"}).save("Łódź.toml")
    arguments = "compare", "Łódź.toml", "--baseline", "random", "--days", "128"
    result = CliRunner(charset=encoding).invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and result.stdout.startswith("\\u0141")
    assert "€" in result.stdout if encoding == "cp1252" else "EUR " in result.stdout
