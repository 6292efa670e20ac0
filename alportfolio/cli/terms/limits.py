"""The flags that limit the weights and their risks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.labels import as_labels
from alportfolio._base.slips import Checked
from alportfolio.allocation.mandate import constraints, risk_limits
from alportfolio.allocation.mandate.risks import RiskMeasure
from alportfolio.cli import references
from alportfolio.cli.flags import flag
from alportfolio.cli.positions import pairs_in
from alportfolio.cli.terms import by_date
from alportfolio.errors import DataError
from alportfolio.workflow.dataset import Dataset


@dataclass(frozen=True)
class LimitFlags:
    min_return: float | None = flag("A floor on the annual mean.")
    min_weight: float | None = flag(
        "The least weight of each asset; 0 by default, negative for shorts."
    )
    max_weight: float | None = flag("The greatest weight of each asset: 0.2 is 20%.")
    lower: str | None = flag("The least weights by ticker, as KO=0.02, or a file by date.")
    upper: str | None = flag("The greatest weights, in the same form.")
    budget: float | None = flag("What the weights sum to; 1 by default.")
    group: list[str] | None = flag(
        "Limits on a sum, as AAPL,MSFT:0.1:0.3 or, with --sectors, Energy::0.2; either limit "
        "may be empty. Repeatable."
    )
    sectors: str | None = flag("A file of tickers, with their sectors and any loadings.")
    max_sector: float | None = flag("The greatest weight of each sector in --sectors.")
    sector_column: str | None = flag("The column of --sectors for --max-sector.")
    factors: str | None = flag("A file of factors' prices or returns, or assets of the data.")
    loadings: str | None = flag("A file of loadings by date, for --exposure.")
    exposure: list[str] | None = flag(
        "Limits on the exposure to one of --factors, or to a column of numbers in --sectors, as "
        "SPY:0:0. Repeatable."
    )
    max_assets: int | None = flag("The greatest number of holdings.")
    min_position: float | None = flag("The least size of a weight that is not 0.")
    max_leverage: float | None = flag("A ceiling on the sum of absolute weights.")
    max_volatility: float | None = flag("A ceiling on annual volatility.")
    max_var: float | None = flag("A ceiling on VaR per period.")
    max_es: float | None = flag("A ceiling on ES per period.")
    max_drawdown: float | None = flag("A ceiling on the mean of the worst --alpha of drawdowns.")
    max_worst_drawdown: float | None = flag("A ceiling on the worst uncompounded drawdown.")
    min_skewness: float | None = flag("A floor on skewness.")
    max_turnover: float | None = flag("A ceiling on purchases plus sales from --current.")
    # Only the file can hold named groups.
    groups: dict[str, dict[str, Any]] | None = None

    def limits(
        self,
        dataset: Dataset,
        risks: dict[str, RiskMeasure],
        current: pd.Series,
        sectors: pd.DataFrame,
    ) -> Iterator[constraints.Constraint]:
        year = dataset.periods_per_year
        root = math.sqrt(dataset.periods_per_year)
        if any(x is not None for x in (self.min_weight, self.max_weight, self.lower, self.upper)):
            least = self.min_weight or 0
            most = math.inf if self.max_weight is None else self.max_weight
            lower = _bounds_in(self.lower, "--lower", dataset, least)
            upper = _bounds_in(self.upper, "--upper", dataset, most)
            yield constraints.BoundsWithOthers(lower, upper, (least, most))
        yield from (references.group_in(text, sectors) for text in self.group or ())
        if self.max_sector is not None:
            most = arguments.number("--max-sector, as a fraction,", self.max_sector, -3, 3)
            column = references.sector_column(sectors, self.sector_column, is_needed=True)
            assert column is not None
            yield from constraints.Group.each(column, upper=most)
        if self.exposure:
            yield from references.exposure_limits(
                self.exposure,
                dataset,
                factors=self.factors,
                sectors=sectors,
                loadings=self.loadings,
            )
        yield from (_group_from_table(name, table) for name, table in (self.groups or {}).items())
        builders: dict[str, Any] = {
            "budget": constraints.Budget,
            "min_return": lambda value: risk_limits.MinReturn(Checked(value / year)),
            "max_assets": constraints.MaxAssets,
            "min_position": constraints.MinPosition,
            "max_leverage": constraints.Leverage,
            "max_volatility": lambda value: risk_limits.RiskLimit(
                risks["volatility"], Checked(value / root)
            ),
            "max_var": lambda value: risk_limits.RiskLimit(risks["var"], value),
            "max_es": lambda value: risk_limits.RiskLimit(risks["es"], value),
            "max_drawdown": lambda value: risk_limits.RiskLimit(risks["drawdown"], value),
            "max_worst_drawdown": lambda value: risk_limits.RiskLimit(
                risks["worst-drawdown"], value
            ),
            "min_skewness": risk_limits.MinSkewness,
            "max_turnover": lambda value: constraints.Turnover(current, value),
        }
        for name, build in builders.items():
            if getattr(self, name) is not None:
                yield build(getattr(self, name))


def _bounds_in(given: Any, what: str, dataset: Dataset, otherwise: float) -> Any:
    if not isinstance(given, str):
        return given or otherwise
    return pairs_in(given, what) if "=" in given else by_date.required_table(given, what, dataset)


def _group_from_table(name: str, table: Any) -> constraints.Group:
    if (
        not isinstance(table, dict)
        or "assets" not in table
        or set(table) - {"assets", "lower", "upper"}
    ):
        raise DataError(f"[groups.{name}] takes assets, and lower or upper or both; got {table!r}.")
    return constraints.Group(
        [str(asset) for asset in as_labels(table["assets"])],
        table.get("lower"),
        table.get("upper"),
        name=name,
    )
