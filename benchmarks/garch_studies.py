"""Reproduce the papers' GARCH studies on real series.

python -m benchmarks.garch_studies FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import alportfolio as alp
from alportfolio import laws
from benchmarks import data

# Fiorentini, Calzolari and Panattoni (1996): the coefficient and three standard errors.
DEM_GBP = pd.DataFrame(
    {
        "mu": [-0.00619041, 0.00846212, 0.00843359, 0.00918935],
        "omega": [0.0107613, 0.00285271, 0.00132298, 0.00649319],
        "alpha": [0.153134, 0.0265228, 0.0139737, 0.0535317],
        "beta": [0.805974, 0.0335527, 0.0165604, 0.0724614],
    },
    index=["estimate", "hessian", "outer", "robust"],
)
KOMUNJER = {"sp500_index": (0.512, 1.380), "nasdaq_composite": (0.586, 1.541)}
TESTS = [
    "Exceedance rate",
    "Kupiec",
    "Christoffersen",
    "McNeil-Frey",
    "Berkowitz tail",
    "Berkowitz",
]


def percent_log_returns(folder, name, **options):
    return 100 * alp.to_returns(data.prices(folder, name, **options).iloc[:, 0], log=True)


def dem_gbp(folder):
    fit = alp.Garch().fit(pd.read_csv(next(Path(folder).rglob("dem2gbp*")))["return_pct"])
    ours = pd.DataFrame([fit.params, *map(fit.standard_errors, DEM_GBP.index[1:])], DEM_GBP.index)
    print(f"DEM/GBP\n{ours.to_string(float_format='{:.6g}'.format)}")
    print(
        "Largest relative difference from the benchmark\n"
        f"{(ours / DEM_GBP - 1).abs().max(axis=1).to_string()}"
    )


def komunjer(folder):
    print("\nTwo-step APD-GARCH, 1990 to 2002")
    for name, published in KOMUNJER.items():
        law = (
            alp.Garch(laws.APD)
            .fit(percent_log_returns(folder, name)["1990":"2002"], "two-step")
            .law
        )
        print(f"{name}: alpha {law.alpha:.4f}, lambda {law.lam:.4f}; published {published}")


def verdicts(forecasts):
    table = alp.backtest_risk(forecasts).loc[TESTS]
    return table.p_value.fillna(table.statistic)


def general_electric(folder):
    returns = percent_log_returns(folder, "ge_2000")
    print(
        f"\nGE: {len(returns)} returns, kurtosis {alp.describe(returns)['kurtosis'].iloc[0]:.3f} "
        "(published 10.664)"
    )
    for presample in ("unconditional", "sample"):
        fit = alp.Garch(laws.GTL, presample=presample).fit(returns)
        print(f"\nGTL-GARCH, {presample} start-up (published: beta 0.942, GTL alpha -0.218)\n{fit}")
        print(f"KS p-value {laws.ks_test(fit.law, fit.residuals()).p_value:.3f} (published 0.185)")
    held = alp.Garch(laws.GTL, fixed={"alpha": -0.218}, presample="unconditional").fit(returns)
    print(
        f"\nWith alpha held at -0.218: log-likelihood {held.estimation.loglik:.3f}, beta "
        f"{held.params['beta']:.4f}, "
        f"residual std {held.residuals().std():.3f}, KS p-value "
        f"{laws.ks_test(held.law, held.residuals()).p_value:.3f}"
    )
    print(f"GTL on the raw returns, with no GARCH: {laws.GTL.fit(returns)}")
    rows = {}
    for law in (laws.GTL, laws.Normal, laws.SkewT, laws.NIG, laws.SEP):
        for side, alpha in (("long", 0.01), ("long", 0.05), ("short", 0.05), ("short", 0.1)):
            forecasts = alp.rolling_risk(
                returns,
                alp.Garch(law, presample="unconditional"),
                window=1500,
                refit=21,
                alpha=alpha,
                side=side,
                n_jobs=-1,
                progress=False,
            )
            rows[law.__name__, side, alpha] = verdicts(forecasts)
    print(f"\n{len(forecasts)} rolling forecasts, refitted every 21 days; p-values")
    print(pd.DataFrame(rows).T.round(3).to_string())


def intraday(folder):
    bars = alp.intraday_returns(data.prices(folder, "spy_5min").iloc[:, 0])
    daily = alp.to_returns(data.prices(folder, "spy_daily").iloc[:, 0], log=True)["2015":]
    day = bars.groupby(bars.index.date).size().max()
    rows = {}
    for law in (laws.Normal, laws.APD, laws.MAEPD):
        model = alp.IntradayGarch(daily, daily=alp.Garch(law, leverage=True))
        for alpha in (0.01, 0.025):
            forecasts = alp.rolling_risk(
                bars, model, window=30 * day, refit=day, alpha=alpha, n_jobs=-1, progress=False
            )
            rows[law.__name__, alpha] = verdicts(forecasts)
    print(
        f"\nSPY, {len(forecasts)} five-minute forecasts, refitted daily on 30 days, by daily law; "
        "p-values"
    )
    print(pd.DataFrame(rows).T.round(4).to_string())


if __name__ == "__main__":
    for study in (dem_gbp, komunjer, general_electric, intraday):
        study(sys.argv[1])
