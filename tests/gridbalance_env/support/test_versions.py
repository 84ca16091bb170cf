import agents
import exact_dp
import gridbalance_env
import gridbalance_studies
from tests.support import ROOT, run


def test_every_place_gives_the_same_version():
    version = gridbalance_env.__version__
    assert {each.__version__ for each in (exact_dp, agents, gridbalance_studies)} == {version}
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert run("--version").stdout.strip() == version
