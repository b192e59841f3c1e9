import pytest

from tests.web.sample import serving, write_sample


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return write_sample(tmp_path_factory.mktemp("results"))


@pytest.fixture(scope="session")
def address(folder):
    with serving(folder) as address:
        yield address
