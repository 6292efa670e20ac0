"""What is done to prices before they become returns: one currency, and a longer period."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from alportfolio._base.currencies import meanings
from alportfolio._base.labels import listing
from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.money.conversion import converted
from alportfolio.io.money.names import code_in, major
from alportfolio.io.money.rates import Rates
from alportfolio.io.prices.currency_marks import warn_if_mixed
from alportfolio.panel import marks
from alportfolio.panel.exchange import Exchange
from alportfolio.panel.time.calendar import week_code
from alportfolio.panel.time.dates import dates_of


@dataclass(frozen=True)
class Treatment:
    """It is kept, so that a benchmark or a factor from another file gets the same."""

    every: str | None = None
    base: str | None = None
    # By ticker, including those that the prices do not have.
    currencies: Mapping[Hashable, str] = field(default_factory=dict)
    rates: Rates = field(default_factory=Rates)
    # The currencies that the data's own files were marked with.
    marked: Mapping[Hashable, str] = field(default_factory=dict)

    def exchange(self, date: pd.Timestamp) -> Exchange | None:
        """As of the last row used."""
        if self.base is None:
            return None
        return Exchange(self.base, self.currencies, self.rates.latest(self.base, date))

    def other_prices(
        self, prices: pd.DataFrame, marked: Mapping[Hashable, str], what: str, dates: pd.Index
    ) -> pd.DataFrame:
        """Another file's prices, treated as the data's were. `dates` are those of the returns."""
        if not isinstance(prices.index, pd.DatetimeIndex):  # It may be a file of weights.
            return prices
        if self.base is None:
            warn_if_mixed({**self.marked, **marked} if marked else {})
            return self.coarser(prices)
        known: dict[Hashable, str] = {
            a: self.currencies[a] for a in prices.columns if a in self.currencies
        }
        require_agreement(marked, known, "--currencies")
        foreign = [a for a in marked if a not in known and not agrees(marked[a], self.base)]
        unknown = [a for a in prices.columns if a not in known]
        if unknown and (self.currencies or foreign):
            warn(
                f"{what}: {listing(unknown)} was not converted to {self.base}. Give its currency "
                f"by name in --currencies, as in {unknown[0]}=USD."
            )
        if known:
            quoted: dict[Hashable, str] = {a: known.get(a, self.base) for a in prices.columns}
            needed = {*map(major, known.values())} - {self.base}
            rates = self.rates.covering(needed, self.base) if needed else self.rates
            prices = prices.loc[: dates[-1]] if prices.index[0] < dates[-1] else prices
            used = (prices.index >= dates[0])[:, None]
            prices = converted(prices, quoted, rates, self.base, used=used)
        return self.coarser(prices)

    def other_returns(self, returns: pd.DataFrame, what: str) -> pd.DataFrame:
        """Another file's returns, which can be compounded but not converted."""
        foreign = [a for a in returns.columns if self.currencies.get(a) != self.base]
        if self.currencies and foreign:
            warn(
                f"{what}: {listing(foreign)} was not converted to {self.base}, as the file holds "
                "returns. If it is in another currency, give its prices."
            )
        return self.compounded(returns)

    def coarser(self, prices: pd.DataFrame) -> pd.DataFrame:
        """Each asset's last price in each period, under the period's last date in the table."""
        if self.every is None:
            return prices
        dates = dates_of(prices.index)
        if dates is None:
            raise DataError("--every needs dates, and the rows have none.")
        periods = dates.to_period(week_code(dates) if self.every == "week" else "M")
        last = prices.groupby(periods).last()
        return marks.carried(prices, last.set_axis(prices.index[~periods.duplicated("last")]))

    def compounded(self, returns: pd.DataFrame) -> pd.DataFrame:
        """From the end of the first period on, since the returns may start within it."""
        if self.every is None:
            return returns
        wealth = self.coarser((1 + returns).cumprod())
        if len(wealth) < 2:
            raise DataError(f"--every {self.every} needs the returns of two {self.every}s or more.")
        return marks.carried(returns, (wealth / wealth.ffill().shift() - 1).iloc[1:])


def agrees(mark: str, code: str) -> bool:
    return code in meanings(code_in(mark) or mark)


def require_agreement(
    marked: Mapping[Hashable, str], stated: Mapping[Hashable, str], what: str
) -> None:
    wrong = [
        f"{asset} is marked {mark} and given as {stated[asset]}"
        for asset, mark in marked.items()
        if asset in stated and not agrees(mark, stated[asset])
    ]
    if wrong:
        raise DataError(
            f"The files contradict {what}: {listing(wrong, 3)}. Give each asset's own currency in "
            "--currencies, with --rates."
        )
