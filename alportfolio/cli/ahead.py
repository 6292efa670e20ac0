"""The flags that say how wealth is projected."""

from dataclasses import dataclass

import pandas as pd

from alportfolio._base.labels import align, listing, without_cash
from alportfolio._base.notices import warn
from alportfolio.cli.flags import flag
from alportfolio.cli.modelling import Setting
from alportfolio.cli.positions import weights_in
from alportfolio.cli.schedule import rows_between
from alportfolio.cli.terms import by_date
from alportfolio.errors import DataError
from alportfolio.models.wealth.simulation import MOST_LEVERAGE
from alportfolio.panel.time.dated import RowRules
from alportfolio.panel.time.dated import by_date as dated_table
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.future import Future
from alportfolio.workflow.plan import known_today


@dataclass(frozen=True)
class Ahead:
    years: float | None = flag("How far to project wealth.")
    payment: float = flag(
        "A year's payments in, or out if negative: in money with --account-value, and otherwise as "
        "a share of the first wealth.",
        0.0,
    )
    goal: float | None = flag("A final wealth to reach, in the same terms.")
    mean_uncertainty: str | None = flag(
        "Add the doubt about the means: the years of data that they are as sure as, or 'fit' for "
        "those of the fit."
    )
    paths: int | None = flag("The paths to simulate; by default up to 20,000.")
    seed: int = flag("The seed of the simulation.", 0)

    def future(
        self, setting: Setting, value: float | None, pace: str | None, *, usual_years: float
    ) -> Future:
        """`value` is the first wealth, and `pace` the flag --rebalance."""
        dataset = setting.dataset
        rows = rows_between(pace, dataset)
        if rows is None and pace not in (None, "never"):
            raise DataError(
                "--rebalance must be a number of rows, never, or daily, weekly, monthly, quarterly "
                f"or yearly; got {pace!r}."
            )
        if rows is not None and rows < 0.75:
            warn(f"The weights are restored every {dataset.period}, as no period is shorter.")
        self._require_one_money(value)
        future = Future(
            years=usual_years if self.years is None else self.years,
            value=1 if value is None else value,
            payment=self.payment,
            goal=self.goal,
            rebalance=None if pace == "never" else max(round(rows or 1), 1),
            mean_uncertainty=self._mean_rows(dataset),
            paths=self.paths,
            seed=self.seed,
        )
        return future.in_whole_periods(dataset)

    def _require_one_money(self, value: float | None) -> None:
        for name, amount in (("--payment", self.payment), ("--goal", self.goal)):
            if amount and value is None and abs(amount) > (1.5 if name == "--payment" else 100):
                raise DataError(
                    f"{name} is {amount:,g} times the first wealth. Give it as a share, such as "
                    "0.04, or give --account-value if it is money."
                )
            if amount and value and abs(amount) < min(value / 1000, 100):
                raise DataError(f"With an account's value, {name} is in money; got {amount:g}.")

    def _mean_rows(self, dataset: Dataset) -> bool | float:
        if self.mean_uncertainty in (None, "fit"):
            return self.mean_uncertainty == "fit"
        try:
            return float(str(self.mean_uncertainty)) * dataset.periods_per_year
        except ValueError:
            raise DataError(
                "--mean-uncertainty must be a number of years, or fit; got "
                f"{self.mean_uncertainty!r}."
            ) from None


def policy_in(text: str, dataset: Dataset, what: str = "--policy") -> pd.Series:
    """The weights of the data's assets. The rest is cash."""
    assets = dataset.returns.columns
    table = by_date.weights_by_date(text, what, dataset)
    if table is None:
        given = weights_in(text, what, dataset)
    else:
        dated = dated_table(table, what, RowRules(are_weights=True))
        given = known_today(dated, dataset.history).to_dict()
    risky = without_cash(given, assets)
    if risky.abs().sum() > MOST_LEVERAGE:
        raise DataError(
            f"The weights of {what} sum to {risky.sum():.6g}. Give shares, as 0.6 or 60%."
        )
    if len(risky) == len(given) and abs(risky.sum() - 1) > 1e-3:
        warn(f"The weights of {what} sum to {risky.sum():.6g}, and the rest is taken as cash.")
    return pd.Series(align(risky, assets, what, default=0.0), assets)


def targets_in(text: str, dataset: Dataset) -> pd.Series:
    weights = policy_in(text, dataset, "--targets")
    ended = dataset.history.listings.ended()
    if names := listing(f"{name} ({why})" for name, why in ended.items() if weights.get(name)):
        raise DataError(f"--targets has {names}, which cannot be traded. Leave it out.")
    return weights
