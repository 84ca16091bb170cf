"""The order of the source's layers. A module imports from its own layer and from earlier ones.

`tests/test_layout.py` enforces that, and `digests.py` relies on it.
"""

LAYERS = (
    ("gridbalance_env.support",),
    ("gridbalance_env.scenario",),
    ("gridbalance_env.model",),
    ("gridbalance_env.simulation",),
    ("gridbalance_env",),  # the environments and their general wrappers
    ("gridbalance_env.assistance",),
    ("gridbalance_env.__init__",),
    ("exact_dp.runtime",),
    ("exact_dp.kernels",),
    ("exact_dp.policies",),
    ("exact_dp.cutting_planes",),
    ("exact_dp",),  # the solvers and their solutions
    ("exact_dp.evaluation",),
    ("exact_dp.limits",),
    ("exact_dp.solving", "exact_dp.loading"),
    ("exact_dp.scoring",),
    ("exact_dp.reports",),
    ("exact_dp.comparison", "exact_dp.pareto"),
    ("exact_dp.__init__",),
    ("gridbalance_env.jax_env",),  # so late because it scores, and no solver may import JAX
    ("agents.baselines", "agents.neural", "agents.vec_env"),
    ("agents.training",),
    ("agents",),
    ("gridbalance_studies.series",),
    ("gridbalance_studies.reading",),
    ("gridbalance_studies.fitting",),
    ("gridbalance_studies",),  # sampling, replay and sweeps
    ("gridbalance_studies.valuation", "gridbalance_studies.replication"),
    ("gridbalance_studies.__init__",),
    ("gridbalance_cli.reports",),
    ("gridbalance_cli",),
)
PACKAGES = tuple(dict.fromkeys(layer[0].partition(".")[0] for layer in LAYERS))
_NUMBERS = {prefix: number for number, layer in enumerate(LAYERS) for prefix in layer}


def layer_of(module: str) -> int:
    """The number of a module's layer, by the longest prefix of its name; -1 if it is not ours."""
    while module and module not in _NUMBERS:
        module = module.rpartition(".")[0]
    return _NUMBERS.get(module, -1)
