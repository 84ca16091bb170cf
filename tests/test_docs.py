"""Run the examples in the README and docs/, and the two example scripts."""

import re
import runpy
import shlex

import pytest
import typer
from typer.testing import CliRunner

from gridbalance_cli.app import app
from tests.support import ROOT, hourly_frame

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A comment before a block says why it is not run. Its commands are still parsed.
BLOCK = re.compile(r"(<!--[^\n]*-->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    hourly_frame(15).to_csv("grid.csv")
    text = page.read_text()
    for excuse, language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), {})
        for line in re.findall(r"(?m)^gridbalance (.*)", code):
            name, *arguments = shlex.split(line, comments=True)
            if excuse:
                typer.main.get_command(app).commands[name].make_context(name, arguments)
            else:
                result = CliRunner().invoke(app, [name, *arguments], catch_exceptions=False)
                assert result.exit_code == 0, result.output
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("script", "printed"), [("train_ppo.py", "Regret"), ("evaluate.py", "mine")]
)
def test_example_scripts_run(script, printed, capsys):
    runpy.run_path(str(ROOT / "scripts" / script))
    assert re.search(rf"{printed}\W+[1-9][\d,]+ a day", capsys.readouterr().out)
