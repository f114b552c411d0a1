import pytest
from hypothesis import HealthCheck, settings

from dualkosz_sparse._ext.core import thread_pool
from dualkosz_sparse._multilevel import coarsening
from dualkosz_sparse._solve import costs

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(scope="module")
def iterative():
    """Small graphs get a hierarchy too, where they would be eliminated exactly."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "MEMORY_BUDGET", 0)
        patch.setattr(coarsening, "EXACT_SIZES", (coarsening.TINY_SIZE,) * 2)
        yield


@pytest.fixture
def insistent_pool():
    """On a busy machine the pool would decline to share, and so go untested."""
    thread_pool.insist(True)
    yield
    thread_pool.insist(False)
