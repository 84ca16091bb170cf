import pytest
from hypothesis import settings

import exact_dp

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small():
    return exact_dp.solve("small", 1e-10)
