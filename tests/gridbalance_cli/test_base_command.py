import signal
import time

import pytest
from typer.testing import CliRunner

import exact_dp
from gridbalance_cli.app import app
from gridbalance_env import load_scenario
from tests.support import SMALL_MARKET, run


class Interrupted:
    def __del__(self):
        raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("afterwards", [lambda: time.sleep(0.01), lambda: 1 / 0])
def test_a_ctrl_c_that_python_drops_still_stops_the_command(afterwards, monkeypatch):
    def solve(*_, **__):
        Interrupted()
        for _ in range(3000):
            afterwards()

    monkeypatch.setattr(exact_dp, "solve", solve)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    result = run("solve", "small")
    assert result.exit_code == 130 and "Stopped." in result.output


def test_a_ctrl_c_that_a_library_wraps_still_stops_the_command(monkeypatch):
    def solve(*_, **__):
        raise RuntimeError("Error calling a serializer") from KeyboardInterrupt()

    monkeypatch.setattr(exact_dp, "solve", solve)
    assert run("solve", "small").exit_code == 130


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "ascii"])
def test_output_in_a_narrow_encoding_loses_no_line(encoding):
    load_scenario(SMALL_MARKET, {"currency": "EUR"}).save("Łódź.toml")
    arguments = "compare", "Łódź.toml", "--baseline", "random", "--days", "8"
    result = CliRunner(charset=encoding).invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and result.stdout.startswith("\\u0141")
    assert ("€" if encoding == "cp1252" else "\\u20ac") in result.stdout
