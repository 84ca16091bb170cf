from exact_dp.runtime import progress


def test_a_log_gets_a_line_every_few_seconds_and_no_zero_per_cent(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.reporter(True) as report:
        for second in range(12):
            now[0] = second
            report("Working", 0.5 * (second > 7))
    assert capsys.readouterr().err.splitlines() == [
        "Working",
        "Working (5 s)",
        "Working (50% done, 10 s)",
    ]
