"""The direction of imports between packages and folders."""

import ast

import pytest

from gridbalance_env.model.physics import Grid
from tests.support import ROOT, python

# A module may import from its own layer and from those before it. The longest prefix counts.
LAYERS = [
    ["gridbalance_env.support"],
    ["gridbalance_env.scenario"],
    ["gridbalance_env.model"],
    ["gridbalance_env.simulation"],
    ["gridbalance_env"],  # the environments, their wrappers and the assistance
    ["gridbalance_env.data.series"],
    ["gridbalance_env.data.reading"],
    ["gridbalance_env.data.fitting"],
    ["gridbalance_env.data"],
    ["exact_dp.support", "exact_dp.kernels"],
    ["exact_dp.policies", "exact_dp.store"],
    [
        "exact_dp.solution",
        "exact_dp.iteration",
        "exact_dp.solver",
        "exact_dp.horizon",
        "exact_dp.discounted",
    ],
    ["exact_dp.scoring"],
    ["exact_dp.studies"],
    ["exact_dp"],
    ["agents.baselines", "agents.networks", "agents.vec_env"],
    ["agents.training"],
    ["agents"],
    ["gridbalance_cli.reports"],
    ["gridbalance_cli"],
]
RANKS = {prefix: rank for rank, layer in enumerate(LAYERS) for prefix in layer}
PACKAGES = ("gridbalance_env", "exact_dp", "agents", "gridbalance_cli")
SOURCES = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]


def rank_of(module):
    prefixes = [prefix for prefix in RANKS if f"{module}.".startswith(f"{prefix}.")]
    return RANKS[max(prefixes, key=len)] if prefixes else -1


def imports_of(node):
    """What a module imports, inside functions and for type checking too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports_of(child)


def test_imports_point_one_way():
    wrong = []
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        imported = imports_of(ast.parse(path.read_text()))
        wrong += [
            f"{module} imports {name}" for name in imported if rank_of(name) > rank_of(module)
        ]
    assert wrong == []


def test_only_the_model_reads_a_price_or_the_curtailment_policy():
    hidden = {name for name in Grid._fields if name.endswith("_price")} | {"economic"}
    readers = set()
    for path in SOURCES:
        nodes = ast.walk(ast.parse(path.read_text()))
        if any(isinstance(node, ast.Attribute) and node.attr in hidden for node in nodes):
            readers.add(path.parent)
    assert readers == {ROOT / "gridbalance_env" / "model"}


def test_every_folder_says_what_lives_there():
    for folder in {path.parent for path in SOURCES}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


@pytest.mark.parametrize("package", PACKAGES)
def test_no_package_reads_private_attributes_that_are_not_its_own(package):
    trees = [
        ast.parse(path.read_text())
        for path in SOURCES
        if path.is_relative_to(ROOT / package) and path.stem != "sb3_internals"
    ]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    own = {"_asdict", "_fields", "_replace"}  # a named tuple's, which are public
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in attributes if ast.unparse(node.value) == "self"}
    private = {a.attr for a in attributes if a.attr.startswith("_") and not a.attr.endswith("__")}
    assert private <= own


def test_scoring_works_beside_a_projects_own_agents_folder(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents" / "__init__.py").touch()
    code = """
import agents, exact_dp
class AlwaysOn:
    def predict(self, obs): return [8, 1], None
print(hasattr(agents, "score"), exact_dp.score(AlwaysOn(), "small", days=16).regret_usd_per_day)
"""
    found_ours, regret = python(code, cwd=tmp_path).split()
    assert (found_ours, float(regret)) == ("False", pytest.approx(2.6e6, rel=0.25))
