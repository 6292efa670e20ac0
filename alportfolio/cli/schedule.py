"""The flags that say when a backtest rebalances, and what each fit sees."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import names_in
from alportfolio.cli.mandate import Mandate
from alportfolio.errors import DataError
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan
from alportfolio.workflow.trial import Terms


@dataclass(frozen=True)
class Backtest:
    window: int | None = flag(
        "Rows that each fit sees. By default the test starts after two years, or half the data, "
        "and only the filtered model's window grows."
    )
    rebalance: str | None = flag(
        "A number of rows; daily, weekly, monthly, quarterly or yearly; a pandas frequency; or "
        "dates, separated by commas. A month's rows by default."
    )
    expanding: bool = flag("Let the window grow, from its first length.", False, "--expanding")
    on_failure: Literal["hold", "raise"] = flag(
        "If a window fails: keep the holdings, or stop.", "hold"
    )
    capacity: str | None = flag("Repeat the test at these values of the account, as 1e8,1e9.")
    jobs: int = flag("Processes to use; -1 for all cores.", 1)

    def terms(self, mandate: Mandate) -> Terms:
        rebalance: Any = self.rebalance
        if rebalance and rebalance.isdecimal():
            rebalance = int(rebalance)
        elif rebalance and re.match(r"\d{4}-\d\d", rebalance):
            rebalance = names_in(rebalance)
        return Terms(
            window=self.window,
            rebalance=rebalance,
            sizes=self._sizes(mandate),
            expanding=self.expanding,
            on_failure=self.on_failure,
            n_jobs=self.jobs,
        )

    def _sizes(self, mandate: Mandate) -> tuple[float, ...]:
        if self.capacity is not None and not mandate.impact:
            raise DataError("--capacity needs --impact, the cost that grows with the account.")
        try:
            return tuple(map(float, names_in(self.capacity or "")))
        except ValueError:
            raise DataError(f"--capacity must be like 1e8,1e9; got {self.capacity!r}.") from None

    def paced(self, plan: Plan, mandate: Mandate, dataset: Dataset) -> Plan:
        """The plan with a forecast for the time between rebalancings, unless one was given."""
        periods = rows_between(self.rebalance, dataset)
        if periods is None or mandate.holding_periods or (plan.cost and mandate.current):
            return plan
        return replace(plan, periods=max(periods, 1))


def rows_between(pace: str | None, dataset: Dataset) -> float | None:
    """From a number of rows, or a word such as monthly. None for any other schedule."""
    year = dataset.periods_per_year
    rows = {
        "daily": 1,
        "weekly": year / 52,
        "monthly": year / 12,
        "quarterly": year / 4,
        "yearly": year,
    }
    return int(pace) if pace and pace.isdecimal() else rows.get(pace or "")
