"""How often each backtest rejects a correct forecast at the 5% level.

python -m benchmarks.sizes [REPLICATIONS]
"""

import sys

import pandas as pd
from joblib import Parallel, delayed

import alportfolio as alp


def correct_forecasts(size, alpha, seed, understated=1.0):
    law = alp.laws.StudentT(6)
    realized = understated * law.sample(size, seed=seed)
    risks = {
        "value_at_risk": law.value_at_risk(alpha),
        "expected_shortfall": law.expected_shortfall(alpha),
    }
    return pd.DataFrame({"realized": realized, **risks, "pit": law.cdf(realized)})


def p_values(size, alpha, seed):
    frame = correct_forecasts(size, alpha, seed)
    values = alp.backtest_risk(frame, alpha).p_value.dropna()
    return pd.concat([values, pd.Series({"ARCH LM": alp.arch_lm_test(frame.realized).p_value})])


def main(replications=2000):
    rates = {}
    for size, alpha in ((2500, 0.05), (2500, 0.01), (250, 0.01)):
        table = pd.DataFrame(
            Parallel(-1)(delayed(p_values)(size, alpha, s) for s in range(replications))
        )
        rates[f"{size} days, {alpha:.0%}"] = 100 * (table < 0.05).sum() / table.count()
    print(pd.DataFrame(rates).round(1).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
