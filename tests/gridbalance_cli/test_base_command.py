import time

import pytest

import exact_dp
from tests.support import run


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
    result = run("solve", "small")
    assert result.exit_code == 130 and "Stopped." in result.output


def test_a_ctrl_c_that_a_library_wraps_still_stops_the_command(monkeypatch):
    def solve(*_, **__):
        raise RuntimeError("Error calling a serializer") from KeyboardInterrupt()

    monkeypatch.setattr(exact_dp, "solve", solve)
    assert run("solve", "small").exit_code == 130
