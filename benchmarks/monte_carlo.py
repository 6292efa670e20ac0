"""Reproduce Komunjer's Table 4 and the GTL paper's study of VaR and ES.

python -m benchmarks.monte_carlo [REPLICATIONS]
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from alportfolio import laws

PUBLISHED = Path(__file__).parents[1] / "tests" / "reference" / "univariate-published.json"
GTL_CASES = [(-0.2, 0), (-0.05, -0.15), (0.1, -0.3), (0.25, -0.15), (0.4, 0), (0.1, 0)]
SIZE = 1000


def apd_study(alpha, lam, replications):
    """Means of the estimates, and how often the 95% interval covers the truth."""
    truth = laws.APD(alpha, lam)
    true = pd.Series(truth.params)
    tables = [
        laws.APD.fit(truth.sample(SIZE, seed=seed)).estimation.confidence_intervals()
        for seed in range(replications)
    ]
    means = sum(table.estimate for table in tables) / replications
    cover = sum(1.0 * ((t.lower <= true) & (true <= t.upper)) for t in tables) / replications
    names = {"loc": "theta", "scale": "phi"}
    return pd.concat(
        [means.rename(names).add_prefix("mean_"), cover.rename(names).add_prefix("cover_")]
    )


def gtl_study(alpha, delta, replications):
    """The relative bias of each fitted risk figure."""

    def risks(law):
        return pd.Series(
            {
                f"{name} {level:.0%} {side}": measure(level, side)
                for name, measure in (("VaR", law.value_at_risk), ("ES", law.expected_shortfall))
                for side in ("long", "short")
                for level in (0.01, 0.05)
            }
        )

    truth = laws.GTL(alpha, delta).standardized()
    fits = [laws.GTL.fit(truth.sample(SIZE, seed=seed)) for seed in range(replications)]
    return sum(map(risks, fits)) / replications / risks(truth) - 1


def main(replications=500):
    entries = [e for e in json.loads(PUBLISHED.read_text("utf-8")) if "replications" in e["inputs"]]
    entries = {
        (e["inputs"]["alpha"], e["inputs"]["lam"]): e for e in entries if e["inputs"]["lam"] >= 1
    }
    results = Parallel(-1)(delayed(apd_study)(*case, replications) for case in entries)
    ours = pd.DataFrame(results, index=list(entries))
    published = pd.DataFrame([e["published"] for e in entries.values()], index=ours.index)
    allowed = pd.DataFrame([e["abs_tolerance"] for e in entries.values()], index=ours.index)
    misses = int(((ours - published).abs() > allowed).sum().sum())
    print(
        f"APD (alpha, lam), ours\n{ours.round(4).to_string()}\n\nPublished\n{published.to_string()}"
    )
    print(f"\n{misses} of {ours.size} figures are beyond four Monte Carlo standard errors\n")

    results = Parallel(-1)(delayed(gtl_study)(*case, replications) for case in GTL_CASES)
    bias = 100 * pd.DataFrame(results, index=GTL_CASES)
    print(f"GTL (alpha, delta), bias in percent\n{bias.round(2).to_string()}")
    print(f"\nLargest bias: {np.abs(bias.to_numpy()).max():.2f}%")
    return misses


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
