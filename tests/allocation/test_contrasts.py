"""What `compare` says of noise."""

import numpy as np
import pytest

import alportfolio as alp

pytestmark = pytest.mark.filterwarnings("ignore::alportfolio.DataWarning")


@pytest.fixture
def few(returns):
    return returns[["JPM", "KO", "XOM"]].iloc[:1000]


def test_each_model_chooses_from_the_earlier_rows_alone(few):
    few = few.assign(KO=few["KO"].iloc[200:])
    found = alp.compare(few, mixture=True, historical=True)
    kinds = alp.Gaussian, alp.AsymmetricLaplace, alp.LaplaceMixture, alp.Historical
    later = {k.name: few[600:] @ alp.optimize(k.fit(few[:600])).weights for k in kinds}
    tails = {name: np.sort(own)[:20].mean() for name, own in later.items()}
    expected = {name: tail / tails["Gaussian"] for name, tail in list(tails.items())[1:]}
    assert found.differences["es_ratio"].to_dict() == pytest.approx(expected)
    assert found.differences.notna().all(axis=None)
    assert f"before {few.index[600]:%Y-%m-%d}" in found.verdict
    assert ". " not in found.verdict
    assert repr(found).endswith(found.verdict)
    assert found.fits.index.tolist() == [kind.name for kind in kinds[:3]]


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (30, {}, "needs 100 rows, and there are 15"),
        (6, {}, "could not be tested against noise: Too few rows"),
        (500, {"cash": 1e-4}, "an ES is not positive"),
        (500, {"constraints": [alp.Bounds(1 / 3, 1 / 3)]}, "the same 5% ES"),
        (500, {"weights": np.arange(1, 501)}, "times the 5% ES"),
        (500, {"mixture": True, "objective": alp.MinRisk(alp.VaR())}, "mixture: Not proven"),
    ],
)
@pytest.mark.filterwarnings("ignore:Not proven")
def test_what_cannot_be_tested_or_proven_is_said(few, rows, options, words):
    assert words in repr(alp.compare(few.iloc[:rows], **options))
