import pytest

from manypath.testing import LIVE_ENGINES, why_not


@pytest.fixture(scope="module", params=LIVE_ENGINES)
def engine(request):
    """Each live engine in turn."""
    if reason := why_not(request.param):
        pytest.skip(reason)
    return request.param


@pytest.fixture(scope="session")
def embedded():
    """For tests of what the two live engines share, which need not run twice."""
    if reason := why_not("embedded"):
        pytest.skip(reason)
    return "embedded"
