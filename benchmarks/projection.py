"""Thirty years of months for 20 assets on 100,000 paths: the time, and the process's peak memory.

python -m benchmarks.projection
"""

import resource
import time
import warnings

import alportfolio as alp


def main():
    warnings.simplefilter("ignore")
    months = alp.to_returns(alp.load_sample("stocks").resample("ME").last())
    weights = dict.fromkeys(months.columns, 0.05)
    models = {
        "Laplace": alp.AsymmetricLaplace.fit(months),
        "History": alp.Historical.fit(months),
        "Switching": alp.LaplaceMixture.fit(months, switching=True),
        "Filtered": alp.FilteredLaplace.fit(months).forecast(),
    }
    for name, model in models.items():
        for rebalance in (1, 12):
            start = time.process_time()
            book = alp.Portfolio(model, weights)
            ahead = book.project(360, rebalance=rebalance, flows=-0.004, paths=100_000, seed=0)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{name}, rebalanced every {rebalance}: {time.process_time() - start:.1f} s, "
                f"peak so far {peak:.0f} MB, ruin {ahead.ruin_probability():.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
