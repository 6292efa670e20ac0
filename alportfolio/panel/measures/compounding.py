"""When the sum of some returns is no longer near what they compound to."""

import math

import pandas as pd

from alportfolio._base.notices import warn

# The sum misleads if it is off by both of these: a share of the wealth, and of the figure.
_NOTABLE_LOSS = 0.01
_NOTABLE_SHARE = 0.1


def warn_if_the_sum_misleads(figures: pd.Series, steps: int, *, are_logs: bool = False) -> None:
    """`figures` are the sum's, as shares of the wealth. A lognormal law says how far off it is."""
    drag = 0 if are_logs else figures["std"] ** 2 / 2
    for name, words in (("value_at_risk", "VaR"), ("expected_shortfall", "ES")):
        summed = figures[name]
        compounded = -math.expm1(min(-summed - drag, 50)) if steps > 1 else min(summed, 1)
        notable = max(_NOTABLE_LOSS, _NOTABLE_SHARE * abs(summed))
        if summed > 1 or abs(compounded - summed) > notable:
            warn(
                f"Over {steps:,} periods the sum of the returns misleads: its {words} is "
                f"{summed:.1%} of the wealth, but compounded it is roughly {compounded:.1%}. Give "
                "compound=True."
            )
            return
