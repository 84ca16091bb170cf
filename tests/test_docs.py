"""Run the examples in the README, the manual and the docstrings."""

import doctest
import importlib
import inspect
import re
import shlex

import pytest
import typer

from gridbalance_cli.app import app
from tests.support import ROOT, run

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
# A comment before a block, "tested with: OPTIONS" or "tested on small with: OPTIONS", makes its
# commands quick. Any other comment says why they are only parsed.
BLOCK = re.compile(r"(<!--[^\n]*-->\n)?```(python|sh)\n(.*?)```", re.DOTALL)
MODULES = map(
    importlib.import_module, ("gridbalance_env", "exact_dp", "agents", "gridbalance_studies")
)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
CALLABLE = {name: value for name, value in PUBLIC.items() if callable(value)}


@pytest.mark.slow
@pytest.mark.usefixtures("quickly")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("gridbalance_cli.commands.replay._SWEEPS", 1)
    text = page.read_text()
    for comment, language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), {})
        quicker = re.search(r"tested (on small )?with: (.*) -->", comment)
        if quicker and quicker[1]:
            code = code.replace("miso-coal", "small")
        for line in re.findall(r"(?m)^gridbalance (.*)", code):
            name, *arguments = shlex.split(line, comments=True)
            if comment and not quicker:
                typer.main.get_command(app).commands[name].make_context(name, arguments)
            else:
                result = run(name, *arguments, *shlex.split(quicker[2] if quicker else ""))
                assert result.exit_code == 0, result.output
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", CALLABLE)
def test_a_public_name_documents_its_arguments_and_its_result(name):
    value, text = CALLABLE[name], inspect.getdoc(CALLABLE[name])
    if inspect.isfunction(value):
        assert "Returns:" in text
    elif name in ("Agent", "Comparison", "Policy") or issubclass(value, Exception):
        assert text  # users do not call these
        return
    names = getattr(value, "model_fields", None) or inspect.signature(value).parameters
    parameters = [key for key in names if not key.startswith("_")]
    assert [key for key in parameters if not re.search(rf"(?m)^ +\**{key}: ", text)] == []


@pytest.mark.parametrize("name", [name for name, v in CALLABLE.items() if ">>>" in v.__doc__])
def test_a_docstrings_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(CALLABLE[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
