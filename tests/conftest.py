import pytest
from hypothesis import settings

from tests.support import DATA, lacking

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real plant data."""
    if not DATA.is_dir():
        lacking("no real plant data: set PVWATCH_TEST_DATA")
    return DATA
