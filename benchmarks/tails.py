"""The static models' tails beside the history's, in sample and out of it, on real panels.

python -m benchmarks.tails FOLDER

Faulty prices are set aside. Assets with gaps in over 2% of the rows are left out, and so are the
rows that still have a gap, so that each model describes the very rows that judge it.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import alportfolio as alp
from benchmarks.data import panels

FITS = {
    "Gaussian": alp.Gaussian.fit,
    "One law": alp.AsymmetricLaplace.fit,
    "Moments": partial(alp.AsymmetricLaplace.fit, method="moments"),
    "Student t": alp.MultivariateT.fit,
    "Mixture": alp.LaplaceMixture.fit,
    "Switching": partial(alp.LaplaceMixture.fit, switching=True),
}
LEVELS = (0.05, 0.01)
YEAR = 252
FIRST_YEARS = 2
MOST_ASSETS = 30
NEUTRAL_BOOKS = 20


def complete(returns):
    return returns.loc[:, returns.notna().mean() > 0.98].dropna()


def neutral_books(assets):
    """Half of the assets long and half short, at random."""
    rng = np.random.default_rng(0)
    signs = np.resize([1.0, -1.0], len(assets))
    signs -= signs.mean()
    return [pd.Series(rng.permutation(signs) / len(assets), assets) for _ in range(NEUTRAL_BOOKS)]


def over_history(model, books, returns):
    """The model's ES over the history's at each level, and its kurtosis, as means of the books."""
    checks = [[alp.Portfolio(model, w).check(returns, a) for a in LEVELS] for w in books]
    ratios = [[check.loc["model"] / check.loc["history"] for check in pair] for pair in checks]
    rows = [
        [wide["expected_shortfall"], far["expected_shortfall"], far["kurtosis"]]
        for wide, far in ratios
    ]
    return pd.Series(np.mean(rows, axis=0), ["5% ES", "1% ES", "kurtosis"])


def in_sample(returns):
    assets = returns.columns
    rows = {}
    for name, fit in FITS.items():
        try:
            model = fit(returns)
        except alp.DataError:  # About as many assets as rows.
            model = fit(returns, shrinkage="auto")
        books = {
            "equal": [pd.Series(1 / len(assets), assets)],
            "least ES": [alp.optimize(model).weights],
            "neutral": neutral_books(assets),
        }
        rows |= {(kind, name): over_history(model, own, returns) for kind, own in books.items()}
    return pd.concat(rows)


def out_of_sample(returns):
    """Each model is refitted yearly on all earlier rows, and judged on the same three books.

    The least-ES book is the mixture's. `own` is the realised 5% ES of each model's own choice.
    """
    equal = pd.Series(1 / returns.shape[1], returns.columns)
    frames = {}
    chosen = {}
    for start in range(FIRST_YEARS * YEAR, len(returns), YEAR):
        past = returns.iloc[:start]
        later = returns.iloc[start : start + YEAR]
        models = {name: fit(past) for name, fit in FITS.items() if name != "Switching"}
        models["History"] = alp.Historical.fit(past)
        best = {name: alp.optimize(model).weights for name, model in models.items()}
        books = {
            "equal": equal,
            "least ES": best["Mixture"],
            "neutral": neutral_books(equal.index)[0],
        }
        for name, model in models.items():
            chosen.setdefault(name, []).append(later @ best[name])
            for kind, weights in books.items():
                law = model.law(weights)
                frame = (later @ weights).to_frame("realized")
                frame["value_at_risk"] = law.value_at_risk(0.01)
                frame["expected_shortfall"] = law.expected_shortfall(0.01)
                frame["wide"] = law.expected_shortfall(0.05)
                frames.setdefault((kind, name), []).append(frame)
    rows = {key: judged(pd.concat(parts)) for key, parts in frames.items()}
    realised = {name: shortfall(pd.concat(parts), 0.05) for name, parts in chosen.items()}
    rows |= {
        ("own", name): pd.Series({"ES": es / realised["Gaussian"]}) for name, es in realised.items()
    }
    return pd.concat(rows)


def shortfall(outcomes, alpha):
    return alp.Historical.fit(outcomes).law([1]).expected_shortfall(alpha)


def judged(frame):
    """A forecast ES of 1 times the history's is one at which outcomes over it have an ES of 1."""
    realized, var, es, wide = (column for _, column in frame.items())
    return pd.Series(
        {
            "5% ES": 1 / shortfall(realized / wide, 0.05),
            "1% ES": 1 / shortfall(realized / es, 0.01),
            "beyond 1% VaR, %": 100 * (realized < -var).mean(),
            "score": alp.backtest.joint_score(100 * realized, 100 * var, 100 * es, 0.01),
        }
    )


def shapes(returns):
    """With a tenth more than the least volatility, chosen on the first half of the rows."""
    halves = {"in": returns.iloc[: len(returns) // 2], "out": returns.iloc[len(returns) // 2 :]}
    model = alp.LaplaceMixture.fit(halves["in"])
    calmest = alp.optimize(model, alp.MinRisk(alp.Volatility()))
    limit = alp.RiskLimit(alp.Volatility(), 1.1 * calmest.std())
    row = {}
    for figure, objective in (("kurtosis", alp.MinKurtosis()), ("skewness", alp.MaxSkewness())):
        best = alp.optimize(model, objective, [limit])
        for half, rows in halves.items():
            own, plain = (book.check(rows)[figure]["history"] for book in (best, calmest))
            row[f"{figure} {half}"] = own / plain if figure == "kurtosis" else own - plain
    return pd.Series(row)


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def main(folder):
    warnings.simplefilter("ignore")
    inside = {}
    whole = {}
    outside = {}
    shaped = {}
    for name, given in panels(folder):
        returns = alp.set_aside(given)
        recent = complete(returns.iloc[-10 * YEAR :])
        inside[name] = in_sample(recent)
        for cut, table in (("all rows", complete(returns)), ("all assets", returns.dropna())):
            if len(table) > max(table.shape[1], 2 * YEAR) and table.shape[1] > 1:
                equal = pd.Series(1 / table.shape[1], table.columns)
                whole[name, cut, *table.shape] = over_history(
                    FITS["Mixture"](table), [equal], table
                )
        longest = max(
            complete(returns), recent, key=lambda table: len(table) * (table.shape[1] > 7)
        )
        some = longest.iloc[:, :: -(-longest.shape[1] // MOST_ASSETS)]
        outside[name] = out_of_sample(some)
        shaped[name] = shapes(some)
        print(name, "in sample:", recent.shape, "out of sample:", some.shape, flush=True)
    for title, found in (("In sample", inside), ("Out of sample", outside)):
        table = pd.DataFrame(found).rename(columns=lambda name: name[:9])
        summary = table.agg(["mean", "min", "max"], axis=1)
        show(title, pd.concat([summary, table], axis=1).sort_index(level=0, sort_remaining=False))
    show("The mixture's equal weights on other cuts", pd.DataFrame(whole).T)
    show("Against the least variance: kurtosis as a ratio, skewness less", pd.DataFrame(shaped).T)


if __name__ == "__main__":
    main(*sys.argv[1:])
