"""On real panels: what is flagged, and how many planted faults are found.

python -m benchmarks.universes FOLDER
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

import alportfolio as alp
from alportfolio.panel.quality import KINDS, find_faults
from benchmarks.data import panels

# The factor by which prices go wrong, and the rows until they are right again.
PLANTED = {
    "x10 for a day": (10, 1),
    "x1.5 for a day": (1.5, 1),
    "x100 for 15 days": (100, 15),
    "2:1 split": (1 / 2, 0),
    "3:2 split": (2 / 3, 0),
}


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


def main(folder):
    warnings.simplefilter("ignore", alp.DataWarning)
    flags = {}
    found = {}
    for name, returns in panels(folder):
        faults = find_faults(returns)
        flags[name] = {"asset years": round(returns.count().sum() / 252)}
        flags[name] |= {kind: sum(fault.kind == kind for fault in faults) for kind in KINDS}
        found[name] = found_of_planted(returns)
    for title, rows in (("Flagged", flags), ("Percent found", found)):
        print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
