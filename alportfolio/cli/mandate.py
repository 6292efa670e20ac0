"""A mandate from flags, a TOML file, or both."""

import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from alportfolio._base import arguments, units
from alportfolio._base.findings import Note
from alportfolio._base.labels import without_cash
from alportfolio._base.notices import warn
from alportfolio._base.slips import Checked
from alportfolio.allocation.mandate import constraints as limits
from alportfolio.allocation.mandate import objectives, rules, shape_objectives
from alportfolio.allocation.mandate.diversification import MaxDiversification
from alportfolio.allocation.mandate.plausibility import with_reach
from alportfolio.allocation.mandate.risks import (
    ES,
    Active,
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
from alportfolio.cli.positions import weights_in
from alportfolio.cli.terms import by_date
from alportfolio.cli.terms.charges import CostFlags
from alportfolio.cli.terms.limits import LimitFlags
from alportfolio.cli.terms.relative import ACTIVE_LIMITS, BenchmarkFlags
from alportfolio.decision.universe import checked_universe
from alportfolio.errors import DataError
from alportfolio.models.interface import next_law, yardstick
from alportfolio.panel.measures.statistics import history_yardstick
from alportfolio.panel.time.dated import rate_by_date
from alportfolio.workflow.account import Account
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan, known_today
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
    "equal-weight",
    "inverse-volatility",
    "max-diversification",
    "hierarchical",
]
RiskName = Literal[
    "es", "var", "volatility", "drawdown", "worst-drawdown", "tracking-error", "active-es"
]
# The risks that are of the return less the benchmark's.
_ACTIVE = {"tracking-error": "volatility", "active-es": "es"}
_USED_WITH_WEIGHTS = {"alpha", "cash_rate", "current", "holding_periods", "no_sales", "_rates"}


@dataclass(frozen=True)
class Mandate(CostFlags, BenchmarkFlags, LimitFlags, Modelling):
    """Each flag is also a key of the TOML file. Means and volatilities are annual."""

    mandate: Path | None = flag("A TOML file whose keys are these flags; flags override it.")
    objective: ObjectiveName | None = flag("What to optimise; min-risk by default.")
    risk: RiskName | None = flag(
        "The risk measure; es by default, and volatility for max-ratio and hierarchical. The "
        "drawdowns need --model historical, and the last two --benchmark."
    )
    alpha: float | None = flag("The tail probability; 0.05 by default.")
    target_return: float | None = flag("An exact annual mean: 0.1 is 10%.")
    risk_free: Any = flag(
        "The annual risk-free rate, or a file of it by date, for max-ratio and Sharpe ratios.",
        parser=by_date.number_or_file,
    )
    risk_aversion: float | None = flag("For max-utility.")
    current: str | None = flag("Current weights, as AAPL=0.6,MSFT=0.4 or a file of holdings.")
    holding_periods: float | None = flag(
        "Periods for which the weights are held; a month's by default. The optimiser spreads "
        "--cost over them, and the filtered model forecasts them."
    )
    inertia: float | None = flag(
        "Trade only where a unit of turnover removes this share of the present risk. The default "
        "is 0.07 for the filtered model, and 0 for the others."
    )
    no_sales: bool | None = flag(
        "Only buy, with the cash that the holdings leave.", None, "--no-sales"
    )
    linkage: Literal["single", "average", "complete", "ward"] | None = flag(
        "How the hierarchical objective joins clusters; single by default."
    )
    risk_budgets: str | None = flag("Shares of risk for risk-parity, in the form of --current.")
    cash_rate: Any = flag(
        "Add a cash asset at this annual rate, or at a file's rates by date.",
        parser=by_date.number_or_file,
    )
    ridge: float | None = flag("Extra variance per period on each squared weight, to spread them.")
    universe: str | None = flag(
        "The assets that may be held: a file by date or of spells, or tickers with commas."
    )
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
        usual = "volatility" if self.objective in ("max-ratio", "hierarchical") else "es"
        name = self.risk or usual
        risk = risks[_ACTIVE.get(name, name)]
        held = _weights(self.current, "--current", dataset)
        given = without_cash(held, dataset.returns.columns)
        ended = given.index.isin(dataset.left_out)
        current = given[~ended]
        self._require_partners(backtest, chooses, source)
        self.require_a_mixture(mixture or isinstance(source, MixtureSource))
        self._refuse_percentages()
        benchmark = self.against(dataset)
        volumes = self.volume_table(dataset)
        classes = references.sectors_in(self.sectors, dataset.returns.columns)
        is_needed = self.max_active_sector is not None or self.sector_column is not None
        sectors = references.sector_column(classes, self.sector_column, is_needed=is_needed)
        constraints = [
            *self.limits(dataset, risks, current, classes),
            *self.active_limits(benchmark, dataset, alpha, sectors),
            *self.volume_limits(volumes),
        ]
        self._check_annual_flags(setting, constraints)
        fee = self.fee(dataset, volumes)
        if self.cost and self.has_more_than_a_spread and not (len(given) or backtest):
            warn(Note("With no --current, this is a first purchase, so --cost is left out of it."))
        # Unless the holding time is known, a backtest pays a plain cost without weighing it.
        is_weighed = self.cost and (len(given) or self.holding_periods)
        plan = Plan(
            source=source,
            outlook=outlook,
            objective=self._objective(
                Active(benchmark, risk) if name in _ACTIVE else risk, dataset
            ),
            risk=risk,
            alpha=alpha,
            constraints=constraints,
            cash=self._per_period("cash_rate", year),
            universe=checked_universe(by_date.universe_in(self.universe, dataset)),
            cost=fee if is_weighed or self.has_more_than_a_spread else None,
            fee=fee,
            ridge=self.ridge or 0.0,
            current=current if len(given) else None,
            proceeds=abs(given[ended].sum()),
            inertia=self.inertia,
            periods=max(year / 12, 1) if self.holding_periods is None else self.holding_periods,
            benchmark=benchmark,
            is_active=name in _ACTIVE,
            sectors=sectors,
            riskless=self.hurdle_over_time(year),
        ).today(dataset.history)
        return plan.without_sales() if self.no_sales else plan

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
        still_used = {each.name for each in (*fields(Modelling), *fields(CostFlags))}
        still_used |= _USED_WITH_WEIGHTS
        still_used.remove("max_volume_share")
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
        return replace(self, current=weights or None, account_value=account.value())

    def _require_partners(self, backtest: bool, chooses: bool, source: ModelSource) -> None:
        """A setting that would have no effect is a mistake, not a default."""
        name = self.objective or "min-risk"
        needs = {
            "max_turnover": ("--current", self.current or backtest),
            "cost": ("--current", self.current or backtest or self.has_more_than_a_spread),
            "no_sales": ("--current, or --holdings", self.current),
            "impact": ("--volumes", self.volumes),
            "max_volume_share": ("--volumes", self.volumes),
            "volumes": (
                "--impact or --max-volume-share",
                self.impact is not None or self.max_volume_share is not None,
            ),
            "current": (
                "--cost or --max-turnover, or the command optimize",
                chooses
                or self.max_turnover is not None
                or any((self.cost, self.inertia, self.volumes, self.no_sales)),
            ),
            "inertia": (
                "optimize with --current, or a backtest",
                chooses and (self.current or backtest),
            ),
            "holding_periods": (
                "--cost or --model filtered, or --switching",
                self.cost or self.impact or source.looks_ahead or self.switching,
            ),
            **dict.fromkeys(ACTIVE_LIMITS, ("--benchmark", self.benchmark)),
            "benchmark": (
                "--max-tracking-error, or a backtest, or another active risk or limit",
                backtest or self.risk in _ACTIVE or self._has_any(*ACTIVE_LIMITS),
            ),
            "sectors": (
                "--max-sector, --group or --exposure",
                self._has_any("max_sector", "max_active_sector", "group", "exposure")
                or (backtest and self.benchmark),
            ),
            "max_sector": ("--sectors", self.sectors),
            "sector_column": (
                "--max-sector",
                self._has_any("max_sector", "max_active_sector") or (backtest and self.sectors),
            ),
            "linkage": ("--objective hierarchical", name == "hierarchical"),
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
            if self._has_any(setting) and not present:
                raise DataError(f"--{setting.replace('_', '-')} needs {partner}.")
        if self.max_active_sector is not None and not self.sectors:
            raise DataError("--max-active-sector needs --sectors.")
        if self.risk in _ACTIVE and not self.benchmark:
            raise DataError(f"--risk {self.risk} needs --benchmark.")
        if self.risk in _ACTIVE and name not in ("min-risk", "max-ratio", "max-return"):
            raise DataError(f"--objective {name} cannot take --risk {self.risk}.")
        if name == "max-utility" and self.risk_aversion is None:
            raise DataError("--objective max-utility needs --risk-aversion.")

    def _has_any(self, *names: str) -> bool:
        return any(getattr(self, name) not in (None, []) for name in names)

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
            law = next_law(model)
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
            "equal-weight": rules.EqualWeight,
            "inverse-volatility": rules.InverseVolatility,
            "max-diversification": MaxDiversification,
            "hierarchical": lambda: rules.HierarchicalRiskParity(
                risk, linkage=self.linkage or "single"
            ),
        }
        return builders[self.objective or "min-risk"]()

    def hurdle(self, year: float) -> float:
        """The risk-free rate per period."""
        return Checked(((self.cash_rate or 0) if self.risk_free is None else self.risk_free) / year)

    def hurdle_over_time(self, year: float) -> Any:
        name = "cash_rate" if self.risk_free is None else "risk_free"
        return self._per_period(name, year) or Checked(0)


def _weights(given: Any, what: str, dataset: Dataset, kind: str | None = None) -> dict[str, float]:
    return weights_in(given, what, dataset, kind) if isinstance(given, str) else dict(given or {})
