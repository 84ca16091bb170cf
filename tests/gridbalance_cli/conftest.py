import pytest


@pytest.fixture(autouse=True)
def commands_write_nowhere_else(in_empty_folder):
    pass
