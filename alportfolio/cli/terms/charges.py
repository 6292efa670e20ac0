"""The flags for the costs of trading and of holding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from alportfolio._base import arguments, units
from alportfolio._base.findings import UnitSlip
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio._base.slips import Checked
from alportfolio.allocation.mandate.constraints import Constraint
from alportfolio.allocation.mandate.trading.real_costs import Costs
from alportfolio.allocation.mandate.trading.trade_limits import VolumeLimit
from alportfolio.cli.flags import flag
from alportfolio.cli.terms import by_date
from alportfolio.errors import DataError
from alportfolio.io.sectors import read_sectors
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import USUAL_COST

# Below this, an annual rate is likely to be one day's.
_LEAST_ANNUAL_FEE = 1e-4


@dataclass(frozen=True)
class CostFlags:
    cost: float | None = flag("The cost per unit traded: 0.001 is 10 basis points.")
    impact: float | None = flag(
        "Square-root market impact, usually near 1. It needs --volumes and --account-value."
    )
    volumes: str | None = flag("A file of the money traded per period, by ticker or by date.")
    account_value: float | None = flag("The account's value; in a backtest, its first.")
    max_volume_share: float | None = flag("The greatest trade, as a share of --volumes.")
    borrow_rate: Any = flag(
        "The annual fee on shorts, or a file of it by date and perhaps ticker.",
        parser=by_date.number_or_file,
    )
    financing_rate: Any = flag(
        "The annual margin on borrowed cash, over --cash-rate, or a file of it by date.",
        parser=by_date.number_or_file,
    )

    @property
    def has_more_than_a_spread(self) -> bool:
        return (self.impact, self.borrow_rate, self.financing_rate) != (None, None, None)

    def volume_table(self, dataset: Dataset) -> Any:
        if self.volumes is None:
            return None
        if self.account_value is None:
            raise DataError("--volumes needs --account-value, to turn weights into money.")
        arguments.positive("--account-value", self.account_value)
        if dataset.treatment.every:
            warn(f"--volumes are taken as the money traded in a whole {dataset.period}.")
        table = by_date.table_in(self.volumes, "--volumes", dataset)
        if table is not None:
            return table
        numbers = read_sectors(self.volumes).select_dtypes("number")
        if numbers.shape[1] != 1:
            raise DataError(f"--volumes must have one column of numbers; got {listing(numbers)}.")
        named = numbers.iloc[:, 0].rename(by_date.spellings(numbers.index, dataset.returns.columns))
        return named[named.index.isin(dataset.returns.columns)].dropna()

    def fee(self, dataset: Dataset, volumes: Any) -> float | Costs:
        """What the account is taken to pay, whether or not the optimiser weighs it."""
        spread = USUAL_COST if self.cost is None else self.cost
        if not self.has_more_than_a_spread:
            return spread
        units.FEE.check("--cost", spread)
        arguments.number("--cost, as a fraction of each trade,", spread, 0, 0.5)
        return Costs(
            spread,
            impact=self.impact or 0,
            volumes=volumes if self.impact else None,
            value=self.account_value if self.impact else None,
            borrow=_per_period(self.borrow_rate, "--borrow-rate", dataset, by_asset=True),
            financing=_per_period(self.financing_rate, "--financing-rate", dataset),
        )

    def volume_limits(self, volumes: Any) -> Iterator[Constraint]:
        """An account that starts from cash is taken to be built at leisure."""
        if self.max_volume_share is not None:
            assert self.account_value is not None
            yield VolumeLimit(self.max_volume_share, volumes, self.account_value, exempt_first=True)


def _per_period(rate: Any, what: str, dataset: Dataset, *, by_asset: bool = False) -> Any:
    year = dataset.periods_per_year
    if isinstance(rate, str):
        return by_date.annual_rates(rate, what, dataset, by_asset=by_asset) / year
    if rate and rate >= by_date.HIGHEST_ANNUAL:
        raise DataError(f"{what} is {rate:g}, or {rate:.0%}. For {rate:g}%, give {rate / 100:g}.")
    if rate and 0 < rate < _LEAST_ANNUAL_FEE:
        warn(UnitSlip(f"{what}: {rate:g} is tiny. It is annual: is yours per period?"))
    return Checked((rate or 0) / year)
