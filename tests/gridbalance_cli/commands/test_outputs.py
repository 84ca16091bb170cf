"""One rule for every output: what we did not write, or was edited since, is kept."""

from pathlib import Path

import pytest

from gridbalance_env import GridBalanceError
from tests.support import hourly_frame, rows_of, run

pytestmark = pytest.mark.usefixtures("rough_pictures")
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
