"""One rule for every output: what we did not write, or was edited since, is kept."""

import errno
import json
import os
import threading
import zipfile
from pathlib import Path

import filelock
import pandas as pd
import pytest

import exact_dp
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.support import outputs
from gridbalance_env.support.outputs import RECORD_NAME, saving
from gridbalance_studies import read_series
from tests.support import DATA, SMALL_MARKET, hourly_frame, rows_of, run

pytestmark = pytest.mark.usefixtures("quickly", "in_empty_folder")
COMMANDS = [
    ("solve small --out thesis.docx", "thesis.docx"),
    ("solve small --horizon 3 --out thesis.docx", "thesis.docx"),
    ("solve small --plot a.png", "a.png"),
    ("fit grid.csv --out a.toml", "a.toml"),
    ("sample small --out a.csv", "a.csv"),
    ("sweep small --vary storage=no --out a.csv", "a.csv"),
    ("sweep small --vary storage=no --out a.csv", "a.png"),
    ("compare small --baseline always-on --out a.html", "a.csv"),
    ("suite --grid small --baseline rule --out a.html", "a.json"),
]


@pytest.mark.parametrize(("arguments", "name"), COMMANDS)
def test_a_foreign_file_is_kept_beside_the_new_one(arguments, name):
    hourly_frame(5).to_csv("grid.csv")
    path, mine = Path(name), "name,format\nmine,1\n"
    path.write_text(mine)
    result, kept = run(*arguments.split()), path.with_stem(f"{path.stem}.kept")
    assert result.exit_code == 0 and f"it is kept as {kept}" in result.stderr
    assert kept.read_text() == mine and path.read_bytes() != mine.encode()


def test_our_own_file_is_replaced_until_it_is_edited():
    hourly_frame(5).to_csv("grid.csv")
    for gw in 10, 11:
        run("fit", "grid.csv", "--out", "a.toml", "--capacity-gw", gw)
    assert not list(Path().glob("*.kept*"))
    for note in "# first", "# second":
        Path("a.toml").write_text(Path("a.toml").read_text() + note)
        run("fit", "grid.csv", "--out", "a.toml")
    assert Path("a.kept.toml").read_text().endswith("# first")
    assert Path("a.kept-2.toml").read_text().endswith("# second")


def test_a_failed_sweep_keeps_the_good_table():
    run("sweep", "small", "--vary", "fleet.levels=3,4")
    good = Path("sweep.csv").read_text()
    with pytest.raises(GridBalanceError, match="1 of 2 cases failed"):
        run("sweep", "small", "--vary", "fleet.levels=3,9000")
    assert Path("sweep.kept.csv").read_text() == good
    assert [bool(row["error"]) for row in rows_of("sweep.csv")] == [False, True]


def test_a_foreign_file_is_never_taken_for_a_checkpoint():
    Path("thesis.docx").write_text("mine")
    with pytest.raises(GridBalanceError, match="thesis.docx"):
        run("solve", "small", "--checkpoint", "thesis.docx")
    assert Path("thesis.docx").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "name"), [*COMMANDS, (COMMANDS[-2][0], "a.html")])
def test_a_moved_folder_still_knows_which_files_are_ours(arguments, name, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    hourly_frame(5).to_csv("grid.csv")
    run(*arguments.split())
    monkeypatch.chdir("..")
    monkeypatch.chdir(Path("first").rename("moved"))
    # Our file, with other content than the command will write.
    with saving(name) as file:
        file.write(b"earlier")
    run(*arguments.split())
    assert not list(Path().glob("*.kept*"))

    content = Path(name).read_bytes()
    Path(name).write_bytes(content[:3] + b"!" + content[4:])
    assert "it is kept as" in run(*arguments.split()).stderr


def test_outputs_hold_only_their_data():
    run("solve", "small", "--out", "a.npz", "--plot", "a.png")
    with zipfile.ZipFile("a.npz") as archive:
        assert archive.testzip() is None and archive.comment == b""
    assert Path("a.png").read_bytes()[-8:-4] == b"IEND"
    run("sample", "small", "--days", 3, "--out", "a.csv")
    assert pd.read_csv("a.csv").dropna().shape == (72, 3)
    run("suite", "--grid", "small", "--baseline", "rule", "--out", "b.html")
    text = Path("b.json").read_text()
    assert text == json.dumps(json.loads(text), indent=1) + "\n"
    assert Path("b.html").read_text().rstrip().endswith("</html>")


@pytest.mark.parametrize("content", [b"", b"[1]", b"\xff{", b'{"format": 1, "sha256": 3}'])
def test_a_damaged_record_loses_no_file(content):
    load_scenario("small").save("a.toml")
    Path(RECORD_NAME).write_bytes(content)
    with pytest.warns(UserWarning, match="it is kept as"):
        load_scenario("small", wind_scale=2).save("a.toml")
    assert load_scenario("a.kept.toml") == load_scenario("small")
    load_scenario("small", wind_scale=3).save("a.toml")
    assert not Path("a.kept-2.toml").exists()


def test_files_that_end_in_a_checksum_still_open():
    sealed = DATA / "release" / "sealed"
    assert read_series(sealed / "record.csv").days == 6
    assert load_scenario(sealed / "fitted.toml").states > 0
    assert exact_dp.load(sealed / "solution.npz").usd_per_day == pytest.approx(2_432_968.7, abs=1)


def test_a_full_disk_names_the_file_and_loses_nothing(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("a.npz").write_text("mine")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GridBalanceError, match="Cannot write a.npz: No space left"):
        run("solve", "small", "--out", "a.npz")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_held_lock_is_named_and_nothing_is_lost(monkeypatch):
    monkeypatch.setattr(outputs, "_WAIT_SECONDS", 0)
    Path("a.txt").write_text("mine")
    with (
        filelock.FileLock(outputs.LOCK_NAME),
        pytest.raises(GridBalanceError, match=f"Another process is saving.*{outputs.LOCK_NAME}"),
    ):
        outputs.save_text("a.txt", "new")
    assert {path.name for path in Path().iterdir()} <= {"a.txt", outputs.LOCK_NAME}
    assert Path("a.txt").read_text() == "mine"


def test_saving_over_a_private_file_keeps_it_private():
    load_scenario("small").save("a.toml")
    Path("a.toml").chmod(0o600)
    load_scenario("small", wind_scale=2).save("a.toml")
    assert Path("a.toml").stat().st_mode & 0o777 == 0o600


def test_a_users_name_is_never_taken_for_an_interval():
    Path("grid.toml").write_text(SMALL_MARKET.read_text())
    name = load_scenario("grid.toml").supply[0].name
    Path("grid.toml").write_text(SMALL_MARKET.read_text().replace(f'"{name}"', '"gas_ci95"'))
    run("sweep", "grid.toml", "--vary", "wind_scale=1")
    assert float(rows_of("sweep.csv")[0]["supply_gwh_per_day.gas_ci95"]) >= 0


@pytest.mark.filterwarnings("ignore:.*is kept as")
@pytest.mark.parametrize("names", [("a.txt", "a.txt"), ("a.txt", "b.txt")])
def test_writers_in_one_folder_take_turns(names, monkeypatch):
    """The first is held up between its check and its rename, which is where a file was lost."""
    Path("a.txt").write_text("mine")
    second = threading.Thread(target=outputs.save_text, args=(names[1], "second"))
    keep = outputs._keep

    def slow_keep(*arguments):
        if threading.current_thread() is not second:
            second.start()
            second.join(0.3)
            assert second.is_alive()
        keep(*arguments)

    monkeypatch.setattr(outputs, "_keep", slow_keep)
    outputs.save_text(names[0], "first")
    second.join()
    for name in names:
        outputs.save_text(name, "again")
    assert [path.read_text() for path in Path().glob("*.kept*")] == ["mine"]


def test_a_write_removes_its_own_draft_and_no_other():
    theirs = Path(f".{32 * 'a'}.part")
    theirs.write_text("half")
    with pytest.raises(ZeroDivisionError), saving("a.txt") as file:
        file.write(b"a")
        raise ZeroDivisionError
    outputs.save_text("b.txt", "b")
    assert list(Path().glob(".*.part")) == [theirs] and not Path("a.txt").exists()
