"""Quadrature values and the papers' figures."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from alportfolio import laws
from alportfolio.backtest import kupiec
from alportfolio.laws.comparison import chi_squared

NAMES = {"GLaM": "GaussLaplaceMixture", "GLaS": "GaussLaplaceSum"}


def test_every_quadrature_value(reference):
    for case in reference("univariate-quadrature.json"):
        law = getattr(laws, NAMES.get(case["law"], case["law"]))(**case["params"])
        p = np.array(case["p"])
        quantile = law.ppf(p)
        ours = {
            "mean": law.mean(),
            "var": law.var(),
            "logpdf": law.logpdf(case["x"]),
            "cdf": law.cdf(case["x"]),
            "quantile": quantile,
            "tail_mean": quantile - law.mean_excess(quantile),
        }
        assert set(ours) == set(case) - {"law", "params", "note", "form", "modes", "x", "p"}
        for name, value in ours.items():
            floor = 0 if name == "cdf" else 1e-10
            assert value == pytest.approx(case[name], rel=1e-8, abs=floor), (law, name)
        shortfall = -np.array(case["tail_mean"])[p <= 0.5]
        assert law.expected_shortfall(p[p <= 0.5]) == pytest.approx(shortfall, rel=1e-8)


def apd_figures(alpha, lam):
    law = laws.APD(alpha, lam).standardized()
    return {"theta": law.loc, "phi": law.scale, "mean_excess": law.mean_excess(law.loc)}


def gtl_figures(alpha, delta, k=1):
    law = laws.GTL(alpha, delta)
    standard = law.standardized()
    thickness = {
        side: standard.expected_shortfall(0.05, side) - standard.value_at_risk(0.05, side)
        for side in ("long", "short")
    }
    return {
        "mean": law.mean(),
        "sd": law.std(),
        "ratio": standard.sf(k) / stats.norm.sf(k),
        "var01": -standard.value_at_risk(0.01),
        "es01": -standard.expected_shortfall(0.01),
        "es99": standard.expected_shortfall(0.01, "short"),
        "skew": law.skewness() if alpha > -1 / 3 else None,
        "abs_skew": abs(law.skewness()) if alpha > -1 / 3 else None,
        "kurt": law.kurtosis(),
        "left": standard.ppf(0) if alpha > delta else thickness["long"],
        "right": thickness["short"],
    }


def closest_in_l1(alpha, delta, student):
    target = laws.GTL(alpha, delta).standardized()

    def distance(x):
        placement = {"loc": x[0], "scale": x[1]}
        rival = laws.StudentT(x[2], **placement) if student else laws.Normal(**placement)
        return laws.l1_distance(target, rival)

    start = [-0.15, 0.75, 6] if student else [-0.15, 0.8]
    found = optimize.minimize(distance, start, method="SLSQP", options={"ftol": 1e-10})
    return {"mu": found.x[0], "sigma": found.x[1], "L1": found.fun}


def gauss_laplace_figures(theta):
    total = laws.GaussLaplaceSum(theta)
    figures = {"var": total.var(), "kurt": laws.GaussLaplaceMixture(theta).kurtosis()}
    for m in (2, 4, 6):
        figures[f"exact{m}"] = 2 * total.lower_partial_moment(m, 0)
        inflation = math.exp(theta**2 / (2 * (1 - theta) ** 2))
        figures[f"approx{m}"] = (
            inflation * 2 * laws.Laplace(scale=1 - theta).lower_partial_moment(m)
        )
    return figures


def our_figures(entry):
    inputs, what = entry["inputs"], entry["what"]
    if "closest in L1" in what:
        return closest_in_l1(**inputs, student="Student" in what)
    if "Kupiec" in what:
        return {"LR": kupiec(np.arange(inputs["n"]) < inputs["exceedances"], inputs["p"]).statistic}
    if "critical" in what:
        return {
            name: optimize.brentq(lambda s, p=p: chi_squared(s, 1).p_value - p, 1, 10)
            for name, p in (("p10", 0.1), ("p05", 0.05), ("p01", 0.01))
        }
    if "Laplace-vs-GED" in what:
        x = laws.Laplace().sample(50, seed=0)
        fits = laws.Laplace.fit(x, fixed={"kappa": 1}), laws.GED.fit(x)
        for fit, loglik in zip(fits, inputs.values(), strict=True):
            vars(fit.estimation)["loglik"] = loglik
        return {"LR": laws.likelihood_ratio_test(*fits).statistic}
    if "lam" in inputs:
        return apd_figures(**inputs)
    return gtl_figures(**inputs) if "delta" in inputs else gauss_laplace_figures(**inputs)


@pytest.mark.slow
def test_published_figures_that_need_no_prices(reference):
    # Komunjer's Table 4 is a Monte Carlo study: see benchmarks/monte_carlo.py and test_fitting.py.
    entries = [
        entry
        for entry in reference("univariate-published.json")
        if entry["recomputed"] and "replications" not in entry["inputs"]
    ]
    assert len(entries) == 35
    for entry in entries:
        ours, tolerance = our_figures(entry), entry["abs_tolerance"]
        for name, value in entry["published" if entry["agrees"] else "recomputed"].items():
            allowed = tolerance[name] if isinstance(tolerance, dict) else tolerance
            assert ours[name] == pytest.approx(value, abs=allowed), (entry["what"], name)
