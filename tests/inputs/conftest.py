import pytest

from skfkrig import BlindKriging, Kriging, SCADKriging


@pytest.fixture(params=[Kriging, BlindKriging, SCADKriging])
def kind(request):
    """Each estimator of numbers, as a class."""
    return request.param
