"""A mandate from flags, a TOML file, or both."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.labels import as_labels, without_cash
from alportfolio._base.slips import Checked
from alportfolio.allocation.mandate import constraints as limits
from alportfolio.allocation.mandate import objectives, risk_limits, rules, shape_objectives
from alportfolio.allocation.mandate.plausibility import with_reach
from alportfolio.allocation.mandate.risks import (
    ES,
    Drawdown,
    RiskMeasure,
    VaR,
    Volatility,
    WorstDrawdown,
)
from alportfolio.cli import references
from alportfolio.cli.flags import flag
from alportfolio.cli.inputs import Data
from alportfolio.cli.mandate_file import read_mandate
from alportfolio.cli.modelling import Modelling, Setting
from alportfolio.cli.positions import pairs_in, weights_in
from alportfolio.cli.terms import by_date
from alportfolio.decision.universe import checked_universe
from alportfolio.errors import DataError
from alportfolio.models.dynamic.filtered import FilteredLaplace
from alportfolio.models.interface import yardstick
from alportfolio.panel.measures.statistics import history_yardstick
from alportfolio.panel.time.dated import rate_by_date
from alportfolio.workflow.account import Account
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import USUAL_COST, Plan, known_today
from alportfolio.workflow.sources import MixtureSource, ModelSource

ObjectiveName = Literal[
    "min-risk",
    "max-return",
    "max-ratio",
    "max-utility",
    "max-skewness",
    "min-kurtosis",
    "max-kurtosis",
    "risk-parity",
]
_USED_WITH_WEIGHTS = {"alpha", "cash_rate", "cost", "current", "holding_periods", "_rates"}


@dataclass(frozen=True)
class Mandate(Modelling):
    """Each flag is also a key of the TOML file. Means and volatilities are annual."""

    mandate: Path | None = flag("A TOML file whose keys are these flags; flags override it.")
    objective: ObjectiveName | None = flag("What to optimise; min-risk by default.")
    risk: Literal["es", "var", "volatility", "drawdown", "worst-drawdown"] | None = flag(
        "The risk measure; es by default, and volatility for max-ratio. The drawdowns need "
        "--model historical."
    )
    alpha: float | None = flag("The tail probability; 0.05 by default.")
    target_return: float | None = flag("An exact annual mean: 0.1 is 10%.")
    min_return: float | None = flag("A floor on the annual mean.")
    risk_free: Any = flag(
        "The annual risk-free rate, or a file of it by date, for max-ratio and Sharpe ratios.",
        parser=by_date.number_or_file,
    )
    risk_aversion: float | None = flag("For max-utility.")
    min_weight: float | None = flag(
        "The least weight of each asset; 0 by default, negative for shorts."
    )
    max_weight: float | None = flag("The greatest weight of each asset: 0.2 is 20%.")
    budget: float | None = flag("What the weights sum to; 1 by default.")
    group: list[str] | None = flag(
        "Limits on a sum, as AAPL,MSFT:0.1:0.3 or, with --sectors, Energy::0.2; either limit "
        "may be empty. Repeatable."
    )
    sectors: str | None = flag("A file of tickers, with their sectors and any loadings.")
    max_sector: float | None = flag("The greatest weight of each sector in --sectors.")
    sector_column: str | None = flag("The column of --sectors for --max-sector.")
    factors: str | None = flag("A file of factors' prices or returns, or assets of the data.")
    exposure: list[str] | None = flag(
        "Limits on the exposure to one of --factors, or to a column of numbers in --sectors, as "
        "SPY:0:0. Repeatable."
    )
    max_assets: int | None = flag("The greatest number of holdings.")
    max_leverage: float | None = flag("A ceiling on the sum of absolute weights.")
    max_volatility: float | None = flag("A ceiling on annual volatility.")
    max_var: float | None = flag("A ceiling on VaR per period.")
    max_es: float | None = flag("A ceiling on ES per period.")
    max_drawdown: float | None = flag("A ceiling on the mean of the worst --alpha of drawdowns.")
    max_worst_drawdown: float | None = flag("A ceiling on the worst uncompounded drawdown.")
    min_skewness: float | None = flag("A floor on skewness.")
    current: str | None = flag("Current weights, as AAPL=0.6,MSFT=0.4 or a file of holdings.")
    max_turnover: float | None = flag("A ceiling on purchases plus sales from --current.")
    cost: float | None = flag("The cost per unit traded: 0.001 is 10 basis points.")
    holding_periods: float | None = flag(
        "Periods for which the weights are held; a month's by default. The optimiser spreads "
        "--cost over them, and the filtered model forecasts them."
    )
    inertia: float | None = flag(
        "Trade only where a unit of turnover removes this share of the present risk. The default "
        "is 0.07 for the filtered model, and 0 for the others."
    )
    benchmark: str | None = flag(
        "Weights in the form of --current, or an asset. A backtest also takes a file of an index's "
        "prices or returns."
    )
    max_tracking_error: float | None = flag("A ceiling on annual tracking error from --benchmark.")
    risk_budgets: str | None = flag("Shares of risk for risk-parity, in the form of --current.")
    cash_rate: Any = flag(
        "Add a cash asset at this annual rate, or at a file's rates by date.",
        parser=by_date.number_or_file,
    )
    ridge: float | None = flag("Extra variance per period on each squared weight, to spread them.")
    lower: str | None = flag("The least weights by ticker, as KO=0.02, or a file by date.")
    upper: str | None = flag("The greatest weights, in the same form.")
    universe: str | None = flag(
        "The assets that may be held: a file by date or of spells, or tickers with commas."
    )
    loadings: str | None = flag("A file of loadings by date, for --exposure.")
    # Only the file can hold named groups.
    groups: dict[str, dict[str, Any]] | None = None
    # Once `settled`, the two rates above are today's, and these are any that came by date.
    _rates: dict[str, pd.Series] = field(default_factory=dict)

    def with_file(self) -> "Mandate":
        if self.mandate is None:
            return self
        kinds = {each.name: each.type for each in fields(self)}
        del kinds["mandate"], kinds["_rates"]
        given = {
            name: getattr(self, name) for name in kinds if getattr(self, name) not in (None, [])
        }
        return replace(self, **read_mandate(self.mandate, kinds) | given)

    def plan(
        self,
        setting: Setting,
        *,
        backtest: bool = False,
        chooses: bool = False,
        mixture: bool = False,
    ) -> Plan:
        """In a `backtest`, the current weights are the strategy's own.

        A command that `chooses` one portfolio can have inertia. One that fits several models says
        whether a `mixture` is among them.
        """
        dataset, source, outlook = setting
        year = dataset.periods_per_year
        alpha = arguments.tail_probability(0.05 if self.alpha is None else self.alpha)
        risks = {"es": ES(alpha), "var": VaR(alpha), "volatility": Volatility()}
        risks |= {"drawdown": Drawdown(alpha), "worst-drawdown": WorstDrawdown()}
        risk = risks[self.risk or ("volatility" if self.objective == "max-ratio" else "es")]
        held = _weights(self.current, "--current", dataset)
        given = without_cash(held, dataset.returns.columns)
        ended = given.index.isin(dataset.left_out)
        current = given[~ended]
        self._require_partners(backtest, chooses, source)
        self.require_a_mixture(mixture or isinstance(source, MixtureSource))
        self._refuse_percentages()
        constraints = list(self._constraints(dataset, risks, current))
        self._check_annual_flags(setting, constraints)
        # Unless the holding time is known, a backtest pays the cost without weighing it.
        weighs_cost = self.cost and (len(given) or self.holding_periods)
        plan = Plan(
            source=source,
            outlook=outlook,
            objective=self._objective(risk, dataset),
            risk=risk,
            alpha=alpha,
            constraints=constraints,
            cash=self._per_period("cash_rate", year),
            universe=checked_universe(by_date.universe_in(self.universe, dataset)),
            cost=self.cost if weighs_cost else None,
            ridge=self.ridge or 0.0,
            current=current if len(given) else None,
            proceeds=abs(given[ended].sum()),
            inertia=self.inertia,
            periods=max(year / 12, 1) if self.holding_periods is None else self.holding_periods,
            benchmark=self.against(dataset) if backtest else None,
        )
        return plan.today(dataset.history)

    def settled(
        self, data: Data, files: list[Path] | None, kind: str | None, default: str = "laplace"
    ) -> tuple["Mandate", Setting]:
        """A given model's cash is the mandate's too, unless a flag says otherwise."""
        setting = self.setting(data, files, kind, default)
        dataset = setting.dataset
        mandate = self
        for name in ("cash_rate", "risk_free"):
            if isinstance(path := getattr(self, name), str):
                what = f"--{name.replace('_', '-')}"
                rates = by_date.annual_rates(path, what, dataset)
                today = known_today(rate_by_date(rates, what), dataset.history)
                mandate = replace(mandate, **{name: today}, _rates=mandate._rates | {name: rates})
        if setting.outlook.cash is not None and self.cash_rate is None:
            mandate = replace(mandate, cash_rate=setting.outlook.cash * dataset.periods_per_year)
        return mandate, setting

    def _per_period(self, name: str, year: float) -> Any:
        """One of the rates: a number, or an input by date, or None."""
        if name in self._rates:
            return rate_by_date(self._rates[name] / year, f"--{name.replace('_', '-')}")
        return None if getattr(self, name) is None else Checked(getattr(self, name) / year)

    def require_no_choice(self, given: str) -> None:
        """The weights are `given`, so a flag that only steers the optimiser would do nothing."""
        still_used = {each.name for each in fields(Modelling)} | _USED_WITH_WEIGHTS
        for name in (each.name for each in fields(self)):
            if self.mandate is None and name not in still_used and getattr(self, name):
                raise DataError(
                    f"--{name.replace('_', '-')} is for choosing weights, and {given} gives them."
                )

    def holding(self, account: Account) -> "Mandate":
        """With the account's weights as the current ones."""
        if self.current is not None:
            raise DataError(
                "The holdings are the current weights, so leave out --current, and any current in "
                "the mandate file."
            )
        weights: Any = account.weights().to_dict()
        return replace(self, current=weights or None)

    def _require_partners(self, backtest: bool, chooses: bool, source: ModelSource) -> None:
        """A setting that would have no effect is a mistake, not a default."""
        name = self.objective or "min-risk"
        needs = {
            "max_turnover": ("--current", self.current or backtest),
            "cost": ("--current", self.current or backtest),
            "current": (
                "--cost or --max-turnover, or the command optimize",
                self.cost or self.max_turnover is not None or self.inertia or chooses,
            ),
            "inertia": (
                "optimize with --current, or a backtest",
                chooses and (self.current or backtest),
            ),
            "holding_periods": (
                "--cost or --model filtered, or --switching",
                self.cost or source.looks_ahead or self.switching,
            ),
            "max_tracking_error": ("--benchmark", self.benchmark),
            "benchmark": (
                "--max-tracking-error, or a backtest",
                self.max_tracking_error is not None or backtest,
            ),
            "sectors": (
                "--max-sector, --group or --exposure",
                self.max_sector is not None or self.group or self.exposure,
            ),
            "max_sector": ("--sectors", self.sectors),
            "sector_column": ("--max-sector", self.max_sector is not None),
            "factors": ("--exposure", self.exposure),
            "loadings": ("--exposure", self.exposure),
            "exposure": (
                "--factors or --sectors, or --loadings",
                self.factors or self.sectors or self.loadings,
            ),
            "risk_budgets": ("--objective risk-parity", name == "risk-parity"),
            "risk_aversion": ("--objective max-utility", name == "max-utility"),
            "target_return": (
                "an objective with a target, or else use --min-return",
                name.endswith(("-risk", "ness", "osis")),
            ),
        }
        for setting, (partner, present) in needs.items():
            if getattr(self, setting) not in (None, []) and not present:
                raise DataError(f"--{setting.replace('_', '-')} needs {partner}.")
        if name == "max-utility" and self.risk_aversion is None:
            raise DataError("--objective max-utility needs --risk-aversion.")

    def _refuse_percentages(self) -> None:
        """These cannot be meant as fractions. Other slips of units only give a warning."""
        given = {"--cash-rate": self.cash_rate, "--risk-free": self.risk_free}
        if (self.min_weight or 0) >= 0 and (self.budget or 1) <= 1:
            given["--max-weight"] = self.max_weight
        for name, value in given.items():
            if (value or 0) > 0 and (doubt := units.SHARE.doubt(name, value)):
                raise DataError(doubt)

    def _check_annual_flags(self, setting: Setting, mandate: list[limits.Constraint]) -> None:
        """In the terms in which they were typed. The library then takes them as `Checked`."""
        dataset, source, _ = setting
        year = dataset.periods_per_year
        stick = history_yardstick(dataset.history, year)
        if (model := source.given) is not None:
            law = model.forecast() if isinstance(model, FilteredLaplace) else model
            stick = replace(yardstick(law), year=year)
        stick = with_reach(stick, mandate)
        typical = stick.typical * math.sqrt(dataset.periods_per_year)
        calmest = stick.calmest * math.sqrt(dataset.periods_per_year)
        # Below each of these least sizes lie the usual figures for one day.
        mean = stick.annual(stick.target(), 1, low=min(0.002, 0.02 * typical))
        rate = stick.annual(stick.rate(), 1, low=0.0003)
        risk = stick.annual(stick.risk(), 0.5, low=min(0.02, 0.06 * typical, 0.5 * calmest))
        error = stick.annual(stick.tracking_error(), 0.5, low=min(0.002, 0.01 * typical))
        mean.check("--target-return", self.target_return)
        mean.check("--min-return", self.min_return)
        rate.check("--risk-free", self.risk_free)
        rate.check("--cash-rate", self.cash_rate)
        risk.check("--max-volatility", self.max_volatility)
        error.check("--max-tracking-error", self.max_tracking_error)

    def _objective(self, risk: RiskMeasure, dataset: Dataset) -> objectives.Objective:
        year = dataset.periods_per_year
        target = None if self.target_return is None else Checked(self.target_return / year)
        builders: dict[str, Any] = {
            "min-risk": lambda: objectives.MinRisk(risk, target),
            "max-return": objectives.MaxReturn,
            "max-ratio": lambda: objectives.MaxRatio(risk, self.hurdle_over_time(year)),
            "max-utility": lambda: objectives.MaxUtility(self.risk_aversion or 0),
            "max-skewness": lambda: shape_objectives.MaxSkewness(target),
            "min-kurtosis": lambda: shape_objectives.MinKurtosis(target),
            "max-kurtosis": lambda: shape_objectives.MaxKurtosis(target),
            "risk-parity": lambda: rules.RiskParity(
                risk, _weights(self.risk_budgets, "--risk-budgets", dataset, "weight") or None
            ),
        }
        return builders[self.objective or "min-risk"]()

    def against(self, dataset: Dataset) -> Any:
        """The benchmark's weights or returns, if there is one."""
        given = self.benchmark
        return None if given is None else references.benchmark_in(given, dataset)

    def _benchmark_weights(self, dataset: Dataset) -> Any:
        weights = self.against(dataset)
        if isinstance(weights, pd.DataFrame):
            return weights
        if not isinstance(weights, dict):
            raise DataError(
                "--max-tracking-error needs the benchmark's weights. For an index, add its file "
                "to the data, name it with --benchmark, and keep it unheld with --group NAME:0:0."
            )
        return without_cash(weights, dataset.returns.columns).to_dict()

    def fee(self) -> float:
        """What a trade is taken to cost, whether or not the optimiser weighs it."""
        return USUAL_COST if self.cost is None else self.cost

    def hurdle(self, year: float) -> float:
        """The risk-free rate per period."""
        return Checked(((self.cash_rate or 0) if self.risk_free is None else self.risk_free) / year)

    def hurdle_over_time(self, year: float) -> Any:
        name = "cash_rate" if self.risk_free is None else "risk_free"
        return self._per_period(name, year) or Checked(0)

    def _constraints(
        self, dataset: Dataset, risks: dict[str, RiskMeasure], current: pd.Series
    ) -> Iterator[limits.Constraint]:
        year = dataset.periods_per_year
        root = math.sqrt(dataset.periods_per_year)
        if any(x is not None for x in (self.min_weight, self.max_weight, self.lower, self.upper)):
            least = self.min_weight or 0
            most = math.inf if self.max_weight is None else self.max_weight
            lower = _bounds_in(self.lower, "--lower", dataset, least)
            upper = _bounds_in(self.upper, "--upper", dataset, most)
            yield limits.BoundsWithOthers(lower, upper, (least, most))
        sectors = references.sectors_in(self.sectors, dataset.returns.columns)
        yield from (references.group_in(text, sectors) for text in self.group or ())
        if self.max_sector is not None:
            most = arguments.number("--max-sector, as a fraction,", self.max_sector, -3, 3)
            yield from references.sector_limits(sectors, self.sector_column, most)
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
            "budget": limits.Budget,
            "min_return": lambda value: risk_limits.MinReturn(Checked(value / year)),
            "max_assets": limits.MaxAssets,
            "max_leverage": limits.Leverage,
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
            "max_turnover": lambda value: limits.Turnover(current, value),
            "max_tracking_error": lambda value: risk_limits.TrackingError(
                self._benchmark_weights(dataset), Checked(value / root)
            ),
        }
        for name, build in builders.items():
            if getattr(self, name) is not None:
                yield build(getattr(self, name))


def _weights(given: Any, what: str, dataset: Dataset, kind: str | None = None) -> dict[str, float]:
    return weights_in(given, what, dataset, kind) if isinstance(given, str) else dict(given or {})


def _bounds_in(given: Any, what: str, dataset: Dataset, otherwise: float) -> Any:
    if not isinstance(given, str):
        return given or otherwise
    return pairs_in(given, what) if "=" in given else by_date.required_table(given, what, dataset)


def _group_from_table(name: str, table: Any) -> limits.Group:
    if (
        not isinstance(table, dict)
        or "assets" not in table
        or set(table) - {"assets", "lower", "upper"}
    ):
        raise DataError(f"[groups.{name}] takes assets, and lower or upper or both; got {table!r}.")
    return limits.Group(
        [str(asset) for asset in as_labels(table["assets"])],
        table.get("lower"),
        table.get("upper"),
        name=name,
    )
