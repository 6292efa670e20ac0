"""The answers about a held portfolio: today's risk, horizons, stress, replays and factors."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import pandas as pd

from alportfolio._base import units
from alportfolio._base.display import percent
from alportfolio._base.labels import listing, positions, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.analysis.factors import attribute
from alportfolio.allocation.analysis.replay import Replay, replay_of
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.decision.strategy import Strategy, StrategyPolicy
from alportfolio.errors import DataError
from alportfolio.models.base import Model
from alportfolio.models.static.views import assets_of
from alportfolio.panel.history import History
from alportfolio.panel.measures.statistics import history_figures, weighted_history
from alportfolio.reporting.money import Money
from alportfolio.reporting.sections import Section
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.outlook import Outlook
from alportfolio.workflow.plan import invested
from alportfolio.workflow.sources import FilteredSource, ModelSource

_RISKS = ["value_at_risk", "expected_shortfall"]
_MOST_SHOWN = 10
# An asset that nobody named joins a model only if it has this many returns, or half of the rows.
_ENOUGH_ROWS = 60


@dataclass(frozen=True)
class HeldPortfolio:
    """`shocks` and `others` are known from the start, as the model must have those assets too."""

    dataset: Dataset
    weights: pd.Series
    alpha: float
    shocks: Mapping[str, float]
    others: tuple[Hashable, ...] = field(default=(), kw_only=True)
    money: Money = field(default=Money(), kw_only=True)
    source: ModelSource = field(default=FilteredSource(), kw_only=True)
    outlook: Outlook = field(default_factory=Outlook, kw_only=True)

    @cached_property
    def model(self) -> Model:
        """For the next period."""
        used = (self.weights != 0).to_numpy().copy()
        used[positions(self.shocks, self.weights.index, "--shock")] = True
        viewed = (asset for view in self.outlook.views for asset in assets_of(view))
        used |= self.weights.index.isin([*self.others, *viewed])
        returns = self.dataset.returns
        is_given = self.source.given is not None
        fitted = self.outlook.applied(
            self.source.fit(returns if is_given else returns.loc[:, used])
        )
        strategy = Strategy(views=self.outlook.views, periods=1, cash=self.outlook.cash)
        return StrategyPolicy(strategy).forecast(
            fitted, returns.columns, absent=returns.columns[~used]
        )

    def earlier(self, dataset: Dataset, weights: pd.Series) -> Self:
        """Under the same choice of model, fitted on a `dataset` that stops at an earlier date."""
        if self.source.given is not None:
            raise DataError(
                "--since fits the model again on an earlier date, so it cannot be given one."
            )
        others = well_known_assets(dataset).intersection(self.portfolio.model.assets)
        return replace(self, dataset=dataset, weights=weights, shocks={}, others=tuple(others))

    @cached_property
    def portfolio(self) -> Portfolio:
        return invested(self.model, self.weights[self.weights.index.isin(self.model.assets)])

    def today(self) -> Section:
        dataset = self.dataset
        tail = percent(self.alpha)
        rows = self._in_the_history() if dataset.has_history else {}
        try:
            rows = {self.source.title: self.portfolio.summary(self.alpha)[_RISKS]} | rows
            why = f"That is under {self.source.in_words}."
            if self.source.is_filtered:
                why = (
                    "That is the filtered Laplace model's forecast. It follows recent volatility "
                    "and correlation, while the history and the fitted laws weigh all periods "
                    "alike."
                )
            unheld = int((self.portfolio.weights == 0).sum())
            if self.others and unheld and self.source.given is None:
                why += (
                    f" The fit also has {unheld} asset(s) that are not held, for the questions "
                    "below, which moves its figures a little."
                )
        except DataError as error:
            if self.source != FilteredSource() or self.outlook.is_own:
                raise
            why = f"Those are the history's figures, since the filtered model failed: {error}"
        var, es = next(iter(rows.values()))
        period = f"next {dataset.period}"
        if dataset.has_history:
            period = f"{dataset.period} after {when(dataset.returns.index[-1])}"
        headline = (
            f"For the {period}, the {tail} VaR is {var:.2%} and the ES is {es:.2%} of the "
            "portfolio's value."
        )
        money = self.money
        if money.value is not None:
            headline += (
                f" On an account of {money.amount(1)}, they are {money.amount(var)} and "
                f"{money.amount(es)}."
            )
        table = money.beside(pd.DataFrame(rows).T.rename_axis("model"), _RISKS)
        return Section("today", "Risk today", table, self.alpha, remarks=[headline, why])

    def _in_the_history(self) -> dict[str, pd.Series]:
        dataset = self.dataset
        history = weighted_history(dataset.history, self.weights).to_numpy()
        if ended := dataset.history.columns(self.weights.to_numpy() != 0).listings.ended():
            warn(
                f"Prices have ended for {listing(f'{a} ({why})' for a, why in ended.items())}, so "
                "the risk of that holding is as of then."
            )
        units.check_tail(self.alpha, len(history))
        return {"History": pd.Series(history_figures(history, self.alpha))[_RISKS]}

    def horizon(self, steps: int) -> list[Section]:
        weights = self.portfolio.weights
        tail = percent(self.alpha)
        book = Portfolio(self.outlook.for_compounding(self.model), weights)
        simulated = partial(book.horizon_risk, steps, self.alpha, compound=True, seed=0)
        path = self.money.beside(simulated(), _RISKS)
        parts = self.money.beside(simulated(by_asset=True), _RISKS)
        names = {
            "value_at_risk": f"{tail} VaR",
            "expected_shortfall": f"{tail} ES",
            "std": "volatility",
        }
        shown = path.loc[sorted({1, steps} | {h for h in (5, 10, 21, 63) if h < steps})]
        parts = parts[weights != 0].rename_axis("asset")
        span = f"{steps} {self.dataset.period}(s)"
        largest = largest_rows(parts, "expected_shortfall")
        title = f"Risk of the compounded return over up to {span}, by simulation"
        var, es = path.loc[steps, _RISKS].to_numpy()
        answer = (
            f"Over {span}, with the weights restored every {self.dataset.period}, the {tail} VaR "
            f"is {self.money.share(var)} and the ES is {self.money.share(es)}."
        )
        brief = shown.rename(index=str, columns=names)
        return [
            Section("horizon", title, path, brief=brief, remarks=[answer]),
            Section(
                "horizon_contributions",
                f"Contributions to the compounded risk over {span}",
                parts,
                brief=largest.rename(columns=names),
            ),
        ]

    def stress(self) -> Section:
        table = self.portfolio.stress(self.shocks).rename_axis("asset")
        total = table.sum()
        money = self.money
        table = money.beside(table, table.filter(like="contribution").columns)
        moves = listing(f"{a} moves {x:+.4g}%" for a, x in (100 * pd.Series(self.shocks)).items())
        answer = (
            f"If {moves} in one {self.dataset.period}, expect the portfolio to return "
            f"{money.share(total['contribution'], '+.2%')}, with a standard deviation of "
            f"{money.share(total['std_contribution'])}. A Gaussian model would say "
            f"{money.share(total['gaussian_contribution'], '+.2%')} and "
            f"{money.share(total['gaussian_std_contribution'])}."
        )
        shown = [
            "weight",
            "expected_return",
            "std",
            "contribution",
            *money.names("contribution"),
            "gaussian_expected_return",
            "gaussian_std",
        ]
        summed = ["weight", "contribution", *money.names("contribution")]
        brief = largest_rows(table, "contribution", summed)[shown]
        return Section(
            "stress",
            f"Stress, under the {self.source.title} model",
            table,
            brief=brief,
            remarks=[answer],
        )

    def replayed(self, history: History) -> Replay:
        return replay_of(history, self.weights, pd.Series(dtype=float))

    def replay(self, replay: Replay) -> Section:
        first, last = map(when, replay.returns.index[[0, -1]])
        total, deepest, worst = replay.summary()
        answer = (
            f"These weights would have returned {self.money.share(total, '+.2%')}, with a drawdown "
            f"of {deepest:.2%} and a worst {self.dataset.period} of {worst:+.2%}."
        )
        table = replay.contributions().rename_axis("asset").to_frame()
        table = self.money.beside(table, ["contribution"])
        title = f"Replay from {first} to {last}, at constant weights"
        return Section(
            "replay", title, table, brief=largest_rows(table, "contribution"), remarks=[answer]
        )

    def worst(self, replay: Replay, periods: int) -> Section:
        table = replay.worst(min(periods, len(replay.returns)))
        table = table.assign(**{end: table[end].map(when) for end in ("first", "last")})
        table = self.money.beside(table, ["return"])
        since = when(replay.returns.index[0])
        title = f"The worst runs of {periods} {self.dataset.period}(s) since {since}"
        return Section("worst_periods", title, table)

    def attribution(self, factors: pd.DataFrame) -> Section:
        with collected_warnings():  # `today` gave them.
            history = weighted_history(self.dataset.history, self.weights)
        table = attribute(history, self.dataset.returns, factors, self.alpha)
        brief = table.rename(columns={"mean": "annual_mean", "std": "annual_volatility"})
        year = self.dataset.periods_per_year
        brief[["annual_mean", "annual_volatility"]] *= [year, year**0.5]
        title = "The history's return and risk, split among the factors"
        return Section(key="attribution", title=title, table=table, alpha=self.alpha, brief=brief)


def well_known_assets(dataset: Dataset) -> pd.Index:
    """Those that still trade, and have moved often enough to be fitted beside the holdings."""
    returns = dataset.returns
    is_seasoned = (returns.abs() > 0).sum() >= min(_ENOUGH_ROWS, len(returns) / 2)
    has_ended = returns.columns.isin(list(dataset.history.listings.ended()))
    return returns.columns[is_seasoned.to_numpy() & ~has_ended]


def largest_rows(table: pd.DataFrame, by: str, summed: list[str] | None = None) -> pd.DataFrame:
    """The rows that matter most, and one for the sum of the others."""
    ranked = table.iloc[(-table[by].abs()).argsort()]
    if len(table) <= _MOST_SHOWN + 1:
        return ranked
    others = ranked.iloc[_MOST_SHOWN:][summed or table.columns].sum()
    rest = others.to_frame(f"{len(table) - _MOST_SHOWN} others").T
    return pd.concat([ranked.iloc[:_MOST_SHOWN], rest]).rename_axis(table.index.names)
