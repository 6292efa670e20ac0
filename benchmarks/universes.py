"""On real panels: what is flagged, how many planted faults are found, and the fits' risk.

python -m benchmarks.universes FOLDER
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import alportfolio as alp
from alportfolio.panel.quality import KINDS, find_faults

# The factor by which prices go wrong, and the rows until they are right again.
PLANTED = {
    "x10 for a day": (10, 1),
    "x1.5 for a day": (1.5, 1),
    "x100 for 15 days": (100, 15),
    "2:1 split": (1 / 2, 0),
    "3:2 split": (2 / 3, 0),
}


def panels(folder):
    for name in ("stocks", "currencies"):
        yield name, alp.to_returns(alp.load_sample(name))
    for path in sorted(Path(folder).glob("panels/*.csv*")):
        yield path.name.partition(".")[0], alp.to_returns(alp.read_prices(path))


def found_of_planted(returns, trials=200):
    rng = np.random.default_rng(0)
    found = Counter()
    recent = returns.iloc[-500:].dropna(axis=1, thresh=495).fillna(0)
    for _ in range(trials):
        table = recent.sample(8, axis=1, random_state=rng)
        row = rng.integers(20, 480)
        for name, (factor, rows) in PLANTED.items():
            growth = 1 + table
            growth.iloc[row, 0] *= factor
            growth.iloc[row + rows, 0] /= factor if rows else 1
            kind = "spikes" if rows else "splits"
            faults = find_faults(growth - 1)
            found[name] += any(f.column == 0 and row in f.rows and f.kind == kind for f in faults)
    return {name: 100 * count / trials for name, count in found.items()}


def model_over_history(returns):
    """For equal weights in the nearly complete columns of the last 2,520 rows."""
    table = returns.iloc[-2520:]
    row = {}
    table = table.loc[:, table.notna().mean() > 0.98]
    shrinkage = "auto" if table.shape[1] > len(table) / 2 else None
    fits = {
        "gaussian": alp.Gaussian.fit(table),
        "em": alp.AsymmetricLaplace.fit(table),
        "moments": alp.AsymmetricLaplace.fit(table, method="moments", shrinkage=shrinkage),
    }
    for name, model in fits.items():
        portfolio = alp.Portfolio(model, np.full(table.shape[1], 1 / table.shape[1]))
        for alpha in (0.05, 0.01):
            shortfall = portfolio.check(table, alpha)["expected_shortfall"]
            row[f"{name} {alpha:.0%}"] = shortfall["model"] / shortfall["history"]
    unsuited = [note for note in fits["em"].estimation.notes if "does not suit" in note]
    return row, unsuited


def main(folder):
    warnings.simplefilter("ignore", alp.DataWarning)
    flags = {}
    found = {}
    risks = {}
    for name, returns in panels(folder):
        faults = find_faults(returns)
        flags[name] = {"asset years": round(returns.count().sum() / 252)}
        flags[name] |= {kind: sum(fault.kind == kind for fault in faults) for kind in KINDS}
        found[name] = found_of_planted(returns)
        risks[name], unsuited = model_over_history(returns)
        print(name, *unsuited)
    for title, rows in (("Flagged", flags), ("Percent found", found), ("ES ratio", risks)):
        print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
