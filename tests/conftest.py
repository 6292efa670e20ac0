import json
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import Phase, settings
from hypothesis.internal.conjecture import providers

import alportfolio as alp

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")
# Hypothesis also draws numbers from the source of whatever is imported, which differs by worker.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def reference():
    return lambda name: json.loads((Path(__file__).parent / "reference" / name).read_text("utf-8"))


@pytest.fixture(scope="session")
def returns():
    """The last 2,520 days of the stock sample."""
    return alp.to_returns(alp.load_sample("stocks")).iloc[-2520:]


@pytest.fixture(scope="session")
def models(returns):
    return {
        "gaussian": alp.Gaussian.fit(returns),
        "laplace": alp.AsymmetricLaplace.fit(returns),
        "free": alp.AsymmetricLaplace.fit(returns, free_location=True),
    }


@pytest.fixture(params=["gaussian", "laplace", "free"])
def model(request, models):
    return models[request.param]


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns once twenty are open, in whichever test comes next."""
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
