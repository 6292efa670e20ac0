"""Plain sentences on how a model's risk compares with the history's."""

from collections.abc import Sequence

import pandas as pd

from alportfolio._base.display import percent
from alportfolio.backtest.result import WalkForward
from alportfolio.backtest.statistics import kupiec
from alportfolio.backtest.verdicts import understates_shortfall
from alportfolio.panel import marks
from alportfolio.workflow.sources import LaplaceSource, MixtureSource, ModelSource

# The model's risk is too low to pass without a word if it is below this share of the history's.
_NEAR_ENOUGH = 0.9
_TOMORROW = "--model filtered for the risk at today's volatility"
_MIXTURE = "--model mixture for tails like the history's"
_TAILS = "'alportfolio risk --weights' for laws with heavier tails"


def understatement(
    checks: Sequence[pd.DataFrame],
    alpha: float,
    source: ModelSource,
    *,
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
        [c.loc["model"] / c.loc["history"].where(lambda x: x > 1e-12) for c in checks],
        columns=list(names),
        dtype=float,
    )
    low = ratios[list(names)].min().loc[lambda ratio: ratio < _NEAR_ENOUGH]
    if low.empty or source.is_history:
        return []
    up_to = "up to " if len(checks) > 1 else ""
    found = ", and its ".join(
        f"{names[str(k)]} is {up_to}{1 - ratio:.0%} lower" for k, ratio in low.items()
    )
    if source.looks_ahead:
        return [
            f"{subject}'s {found} than in the history. It forecasts only the time for which "
            "the weights are held, from recent volatility. For a longer view, use the "
            "history's figures, or --model mixture without --switching."
        ]
    heavier = _TAILS if isinstance(source, MixtureSource) else _MIXTURE
    if isinstance(source, LaplaceSource) and source.options.method == "em":
        heavier += ", or --method moments to match the history's volatility"
    return [
        f"{subject} understates the risk: its {found} than in the history. Use the history's "
        f"figures, or {heavier}, or {_TOMORROW}."
    ]


def backtest_verdict(
    forecasts: pd.DataFrame, tests: pd.DataFrame, own: WalkForward, equal: WalkForward, period: str
) -> tuple[str, str]:
    """Whether the record supports the risk figures: good, bad or open; and one sentence.

    `tests` is the table that `backtest_risk` gave for the forecasts.
    """
    alpha = marks.label(forecasts, "alpha")
    hits = forecasts["realized"] < -forecasts["value_at_risk"]
    rejected = kupiec(hits.to_numpy(), alpha).p_value < 0.05
    if rejected and hits.mean() > alpha:
        mood = "bad"
        verdict = "does not support these risk figures, so expect larger losses"
    elif len(hits) * alpha < 5:
        mood = "open"
        verdict = "is too short to confirm these risk figures"
    elif rejected:
        mood = "open"
        verdict = "finds these risk figures too cautious"
    elif understates_shortfall(tests):
        mood = "open"
        verdict = "supports the VaR, but the losses beyond it were above the ES"
    else:
        mood = "good"
        verdict = "supports these risk figures"
    ratio = own.returns.std() / equal.returns.std()
    failed = ""
    if len(own.failures):
        failed = f", although {len(own.failures)} of {len(own.weights)} rebalancings failed"
    return mood, (
        f"The backtest {verdict}: the {percent(alpha)} VaR was broken on {hits.mean():.1%} of "
        f"{len(hits):,} {period}s, and the volatility was {abs(ratio - 1):.0%} "
        f"{'below' if ratio < 1 else 'above'} that of equal weights"
        f"{failed}."
    )
