import pytest


@pytest.fixture(autouse=True, scope="module")
def _few_arrays_are_tried():
    """The benchmarks judge the choice among ten arrays. Here three show that it works."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("solvers.methods.decomposition.audition._MOST_TRIED", 3)
        yield
