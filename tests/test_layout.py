"""The direction of imports between packages and folders."""

import ast
import graphlib

import pytest

from exact_dp import scoring
from gridbalance_env.model.physics import Grid
from gridbalance_env.support.layers import PACKAGES, layer_of
from tests.support import ROOT, python

SOURCES = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]


def imports_of(node):
    """What a module imports, inside functions and for type checking too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports_of(child)


IMPORTS = [
    (".".join(path.relative_to(ROOT).with_suffix("").parts), name)
    for path in SOURCES
    for name in imports_of(ast.parse(path.read_text()))
]


def imported_by(*prefixes):
    return {name for module, name in IMPORTS if module.startswith(prefixes)}


def test_the_studies_lie_above_the_core():
    order = "gridbalance_env", "exact_dp", "agents", "gridbalance_studies", "gridbalance_cli"
    assert order == PACKAGES
    assert not any(name.startswith("agents") for name in imported_by("gridbalance_studies"))


@pytest.mark.slow
def test_no_import_loads_a_learning_library_and_a_missing_one_is_explained(tmp_path):
    code = """
import sys, agents, exact_dp, gridbalance_env
assert not {"gridbalance_studies", "pandas"} & set(sys.modules)
import gridbalance_studies
assert not {"torch", "jax"} & set(sys.modules)
sys.modules["torch"] = sys.modules["jax"] = None
try: agents.train("small", out="run")
except ImportError as error: print(error)
try: from gridbalance_env import jax_env
except ImportError as error: print(error)
"""
    training, jax = python(code, cwd=tmp_path).splitlines()
    assert 'pip install ".[rl]"' in training and 'pip install ".[jax]"' in jax


def test_exact_evaluation_knows_no_learning_library():
    libraries = {name.partition(".")[0] for name in imported_by("exact_dp.evaluation")}
    assert "numpy" in libraries and not libraries & {"torch", "stable_baselines3", "sb3_contrib"}


def test_other_packages_use_scoring_through_its_interface():
    used = imported_by("agents", "gridbalance_studies", "gridbalance_cli")
    prefix = "exact_dp.scoring."
    names = {name.removeprefix(prefix) for name in used if name.startswith(prefix)}
    assert names and names <= set(scoring.__all__)


def test_imports_point_one_way():
    upward = [(module, name) for module, name in IMPORTS if layer_of(name) > layer_of(module)]
    assert upward == []


def test_no_import_runs_in_a_circle():
    graph = {module.removesuffix(".__init__"): set() for module, _ in IMPORTS}
    for module, name in IMPORTS:
        source = name if name in graph else name.rpartition(".")[0]
        graph[module.removesuffix(".__init__")] |= {source} & graph.keys()
    order = list(graphlib.TopologicalSorter(graph).static_order())  # a circle raises CycleError
    assert order.index("gridbalance_env.model.physics") < order.index("exact_dp.solver")


def test_only_the_model_reads_a_price_or_the_curtailment_policy():
    hidden = {name for name in Grid._fields if name.endswith("_price")} | {"economic"}
    readers = set()
    for path in SOURCES:
        nodes = ast.walk(ast.parse(path.read_text()))
        if any(isinstance(node, ast.Attribute) and node.attr in hidden for node in nodes):
            readers.add(path.parent)
    assert readers == {ROOT / "gridbalance_env" / "model"}


def test_every_array_that_a_kernel_takes_has_a_type_and_a_shape():
    nodes = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))]
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    kernels = [f for f in functions if any("kernel" in ast.unparse(d) for d in f.decorator_list)]
    bare = "np.ndarray", "tuple", "Floats", "Ints"
    untyped = [f.name for f in kernels for a in f.args.args if ast.unparse(a.annotation) in bare]
    assert kernels and untyped == []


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
    own = {"_asdict", "_fields", "_replace"}  # public in named tuples
    own |= {"_getvalue", "_data_layout", "_pass_builder"}  # what numba's own subclasses use
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in attributes if ast.unparse(node.value) == "self"}
    private = {a.attr for a in attributes if a.attr.startswith("_") and not a.attr.endswith("__")}
    assert private <= own


@pytest.mark.slow
def test_scoring_works_beside_a_projects_own_agents_folder(tmp_path):
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents" / "__init__.py").touch()
    code = """
import agents, exact_dp
class AlwaysOn:
    def predict(self, obs): return [8, 1], None
print(hasattr(agents, "train"), exact_dp.score(AlwaysOn(), "small", days=16).regret_usd_per_day)
"""
    found_ours, regret = python(code, cwd=tmp_path).split()
    assert (found_ours, float(regret)) == ("False", pytest.approx(2.6e6, rel=0.25))
