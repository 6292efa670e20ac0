"""Plain sentences on how a model's risk compares with the history's."""

from collections.abc import Sequence

import pandas as pd

from alportfolio._base.display import percent

# The model's risk is too low to pass without a word if it is below this share of the history's.
_NEAR_ENOUGH = 0.9
_TOMORROW = "--model filtered for the risk at today's volatility"
_TAILS = "'alportfolio risk --weights' for laws with heavier tails"


def understatement(
    checks: Sequence[pd.DataFrame],
    alpha: float,
    kind: str,
    *,
    moments: bool,
    subject: str = "The model",
) -> list[str]:
    """From `Portfolio.check` tables: where the risk is over a tenth too low, and what to use."""
    tail = percent(alpha)
    names = {
        "std": "volatility",
        "value_at_risk": f"{tail} VaR",
        "expected_shortfall": f"{tail} ES",
    }
    ratios = pd.DataFrame(
        [c.loc["model"] / c.loc["history"].where(lambda x: x > 1e-12) for c in checks]
    )
    low = ratios[list(names)].min().loc[lambda ratio: ratio < _NEAR_ENOUGH]
    if low.empty or kind == "historical":
        return []
    up_to = "up to " * (len(checks) > 1)
    found = ", and its ".join(
        f"{names[k]} is {up_to}{1 - ratio:.0%} lower" for k, ratio in low.items()
    )
    if kind == "filtered":
        return [
            f"{subject}'s {found} than in the history. It forecasts only the time for which "
            "the weights are held, from recent volatility. For a longer view, use the "
            "history's figures, or --model laplace --method moments."
        ]
    if kind == "gaussian":
        instead = f"--model laplace --method moments for heavier tails, or {_TOMORROW}"
    elif moments:
        instead = f"{_TAILS}, or {_TOMORROW}"
    else:
        instead = f"--method moments to match the history's volatility, or {_TOMORROW}"
    return [
        f"{subject} understates the risk: its {found} than in the history. Use the history's "
        f"figures, or {instead}."
    ]
