"""What we rely on in numba beyond its documentation."""

import numba
import numpy as np
import pytest

from gridbalance_env.support.compiling import kernel
from gridbalance_env.support.digests import code_digest
from tests.support import python


def test_a_kernel_is_compiled_without_numbas_memory_manager():
    with pytest.raises((numba.errors.NumbaError, RuntimeError), match="NRT"):
        kernel(lambda size: np.zeros(size).sum())(3)


CODE = """
from gridbalance_env.model.costs import kink_count
print(kink_count(None), len(kink_count.stats.cache_misses))
"""


@pytest.mark.slow
def test_compiled_code_is_kept_in_the_folder_that_we_choose(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [python(CODE).split() for _ in range(2)] == [["3", "1"], ["3", "0"]]
    assert any((tmp_path / code_digest("gridbalance_env.model.costs")).rglob("*kink_count*.nbi"))
