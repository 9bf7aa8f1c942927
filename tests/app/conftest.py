import pytest


@pytest.fixture(autouse=True, scope="session")
def compiled(kernels):
    pass
