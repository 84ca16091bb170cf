"""One rule for every output: what we did not write, or was edited since, is kept."""

import errno
import os
import zipfile
from pathlib import Path

import filelock
import pytest

import agents
from gridbalance_env import GridBalanceError
from gridbalance_env.support import seals
from gridbalance_env.support.outputs import saving
from tests.support import hourly_frame, rows_of, run

pytestmark = pytest.mark.usefixtures("rough_pictures", "in_empty_folder")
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


@pytest.mark.parametrize(("arguments", "name"), [*COMMANDS, (COMMANDS[-2][0], "a.html")])
def test_a_file_shows_by_itself_whether_it_is_ours(arguments, name, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    hourly_frame(5).to_csv("grid.csv")
    run(*arguments.split())
    monkeypatch.chdir("..")
    monkeypatch.chdir(Path("first").rename("moved"))
    # Our file, with other content than the command will write.
    seal = next(
        s
        for s in vars(seals).values()
        if isinstance(s, seals.Seal) and seals.is_sealed(Path(name), s)
    )
    with saving(name, seal) as file:
        file.write(b"earlier")
    run(*arguments.split())
    assert not list(Path().glob("*.kept*"))

    content = Path(name).read_bytes()
    Path(name).write_bytes(content[:3] + b"!" + content[4:])
    assert "it is kept as" in run(*arguments.split()).stderr


def test_a_sealed_archive_is_still_a_plain_zip():
    run("solve", "small", "--out", "a.npz")
    with zipfile.ZipFile("a.npz") as archive:
        assert archive.testzip() is None and archive.comment.startswith(b"gridbalance")


def test_a_full_disk_names_the_file_and_loses_nothing(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("a.npz").write_text("mine")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(GridBalanceError, match="Cannot write a.npz: No space left"):
        run("solve", "small", "--out", "a.npz")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_training_goes_on_where_nothing_can_be_locked(monkeypatch):
    def no_locks(self, timeout):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(filelock.FileLock, "acquire", no_locks)
    with pytest.warns(UserWarning, match="cannot be locked"):
        assert agents.train("small", track="plain", out="run", steps=4096).record["steps"] == 4096
