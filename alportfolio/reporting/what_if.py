"""More answers about a held portfolio: marginal risks, a trade, a hedge, and why risk changed."""

from collections.abc import Mapping, Sequence

import pandas as pd

from alportfolio._base.labels import listing, when
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.mandate.risks import ES, RiskMeasure, VaR, Volatility
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.models.interface import cash_rate, riskless
from alportfolio.plot.allocations import bars
from alportfolio.plot.style import Axes
from alportfolio.reporting.holdings import HeldPortfolio, largest_rows
from alportfolio.reporting.sections import Section

_MOST_SHOWN = 20
# The purchase that a sentence takes as its example, as a share of the account.
_POINT = 0.01
# Weights that sum to this much over 1 may only have been rounded.
_ROUNDED_WEIGHTS = 1e-3


def marginal(held: HeldPortfolio) -> Section:
    book = held.portfolio
    measure = ES(held.alpha)
    parts = book.contributions(measure)
    slopes = book.marginal_risk(measure)
    columns = {
        "weight": book.weights,
        "es_contribution": parts,
        "risk_share": parts / (book.risk(measure) or float("nan")),
        "marginal_risk": slopes,
    }
    table = pd.DataFrame(columns).rename_axis("asset")
    table = held.money.beside(table, ["weight", "es_contribution"])
    most, least = (held.money.share(_POINT * x, "+.4%") for x in (slopes.max(), slopes.min()))
    remark = (
        f"Buying {held.money.share(_POINT, '.0%')} more with cash changes the ES by about a "
        f"hundredth of the marginal ES: {most} for {slopes.idxmax()}"
    )
    remark += f", and {least} for {slopes.idxmin()}." if len(slopes) > 1 else "."
    brief = _extremes(table)
    remarks = [remark]
    if len(brief) < len(table):
        remarks.append(
            f"These are {len(brief)} of {len(table)} assets: the largest parts of the ES, and the "
            "highest and lowest marginal ES. --csv and --json have them all."
        )
    title = f"Marginal {held.dataset.each} {measure}, beside the weights and contributions"
    return Section("marginal", title, table, held.alpha, brief=brief, remarks=remarks)


def trade(held: HeldPortfolio, changes: Mapping[str, float]) -> list[Section]:
    return _before_and_after(held, held.portfolio.traded(changes), "trade", "The trade")


def hedge(held: HeldPortfolio, assets: Sequence[str]) -> list[Section]:
    measure = ES(held.alpha)
    title = f"The hedge with {listing(assets)} that gives the least {measure}"
    return _before_and_after(held, held.portfolio.hedge(assets, measure), "hedge", title)


def since(held: HeldPortfolio, then: HeldPortfolio, *, are_drifted: bool) -> list[Section]:
    date = when(then.dataset.returns.index[-1])
    before = _earlier_portfolio(then, date)
    now = held.portfolio
    causes = pd.DataFrame({n: now.risk_change(before, m) for n, m in _measures(held).items()})
    causes = held.money.beside(causes, causes.columns)
    risks = _risks(held, before, now)
    parts = causes["expected_shortfall"].rename(index=_in_words)
    told = ", ".join(f"{cause} {held.money.share(x, '+z.3%')}" for cause, x in parts.items())
    remarks = [f"Since {date}, {_movement(held, risks)} The parts are: {told}."]
    if are_drifted:
        remarks.append(
            "The earlier weights are today's share counts and cash at that date's prices, as if "
            "nothing had been traded since. If something was, give --earlier-weights."
        )
    if held.money.value is not None:
        remarks.append("The amounts for both dates are at today's value of the account.")
    weights = pd.DataFrame({"weight_before": then.weights, "weight_after": held.weights})
    weights = weights[weights.any(axis=1)].rename_axis("asset")
    shared = before.model.assets.intersection(now.model.assets)
    if len(alone := weights.index.difference(shared)):
        remarks.append(
            f"Only one date's model has {listing(alone)}, so its own risk is taken as unchanged, "
            "and counts under positions."
        )
    shown = pd.concat([risks.loc[["before"]], causes, risks.loc[["after"]]])
    shown = shown.set_axis([f"on {date}", *parts.index, "today"]).rename_axis("risk")
    return [
        Section(
            key="risk_change",
            title=f"Why the risk changed since {date}",
            table=causes,
            alpha=held.alpha,
            brief=_printed(shown),
            remarks=remarks,
        ),
        Section("since_risk", "", risks, brief=pd.DataFrame()),
        Section("since_weights", "", weights, brief=pd.DataFrame()),
    ]


def draw_marginal(section: Section, ax: Axes) -> Axes:
    table = _extremes(section.table)[["marginal_risk"]].set_axis(["Marginal ES"], axis=1)
    title = f"Marginal ES of {len(table)} of the {len(section.table)} assets"
    return bars(table, ax, title, "ES added, as a share of the amount bought")


def draw_trade(section: Section, ax: Axes) -> Axes:
    table = section.table[["es_contribution_before", "es_contribution_after"]]
    named = table.set_axis(["Before", "After"], axis=1)
    return bars(named, ax, "Parts of the ES, before and after the trade", "Loss")


def draw_hedge(section: Section, ax: Axes) -> Axes:
    """By weight, since the best hedge's own part of the risk is zero."""
    table = section.table[["weight_before", "weight_after"]].set_axis(["Before", "After"], axis=1)
    return bars(table, ax, "Weights before and after the hedge", "Share of the portfolio")


def draw_causes(section: Section, ax: Axes) -> Axes:
    table = section.table[["expected_shortfall", "value_at_risk"]].rename(index=_in_words)
    return bars(table.set_axis(["ES", "VaR"], axis=1), ax, section.title, "Change in the loss")


def _before_and_after(held: HeldPortfolio, after: Portfolio, key: str, title: str) -> list[Section]:
    before = held.portfolio
    measure = ES(held.alpha)
    columns = {
        "weight_before": before.weights,
        "change": after.weights - before.weights,
        "weight_after": after.weights,
        "es_contribution_before": before.contributions(measure),
        "es_contribution_after": after.contributions(measure),
    }
    table = pd.DataFrame(columns).rename_axis("asset")
    table = table[table.any(axis=1)]
    shown = [*columns, *held.money.names("change")]
    table = held.money.beside(table, columns)
    is_traded = table["change"] != 0
    brief = pd.concat([table[is_traded], largest_rows(table[~is_traded], "es_contribution_after")])
    risks = _risks(held, before, after)
    risky = after.model.assets[~riskless(after.model)]
    spent = float((after.weights - before.weights)[risky].sum())
    cash = "leaves the cash as it is"
    if abs(spent) > 1e-12:
        amount = held.money.share(abs(spent))
        cash = f"takes {amount} from cash" if spent > 0 else f"adds {amount} to cash"
    remarks = [f"After the {key}, {_movement(held, risks)} It {cash}, and bears no costs here."]
    if spent > 1e-12 and (debt := float(after.weights[risky].sum()) - 1) > _ROUNDED_WEIGHTS:
        interest = "only the cash rate" if cash_rate(after.model) else "no interest"
        warn(
            f"After the {key}, {held.money.share(debt)} of the account's value is borrowed, and "
            f"these figures count {interest} on it."
        )
    opened = table.index[(table["weight_after"] < 0) & (table["weight_before"] >= 0)]
    if len(shorts := opened.intersection(risky)):
        remarks.append(f"It opens a short position in {listing(shorts)}.")
    return [
        Section(key, title, table, held.alpha, brief=brief[shown].rename_axis("asset")),
        Section(
            key=f"{key}_risk",
            title=f"Risk before and after the {key}",
            table=risks,
            alpha=held.alpha,
            brief=_printed(risks),
            remarks=remarks,
        ),
    ]


def _earlier_portfolio(then: HeldPortfolio, date: str) -> Portfolio:
    """Its warnings and errors say which of the two fits they are of."""
    try:
        with collected_warnings() as warnings:
            portfolio = then.portfolio
    except DataError as error:
        raise DataError(f"--since: no model can be fitted up to {date}. {error}") from None
    for warning in warnings:
        warn(f"In the model as of {date}: {warning}")
    ended = then.dataset.history.listings.ended()
    if stale := [asset for asset, weight in then.weights.items() if weight and asset in ended]:
        warn(f"Prices had ended for {listing(stale)} by {date}, so its risk then is out of date.")
    return portfolio


def _measures(held: HeldPortfolio) -> dict[str, RiskMeasure]:
    alpha = held.alpha
    return {"std": Volatility(), "value_at_risk": VaR(alpha), "expected_shortfall": ES(alpha)}


def _risks(held: HeldPortfolio, before: Portfolio, after: Portfolio) -> pd.DataFrame:
    figures = {name: [before.risk(m), after.risk(m)] for name, m in _measures(held).items()}
    table = pd.DataFrame(figures, ["before", "after"]).rename_axis("risk")
    table.loc["change"] = table.iloc[1] - table.iloc[0]
    return held.money.beside(table, figures)


def _printed(risks: pd.DataFrame) -> pd.DataFrame:
    return risks.drop(columns="std_money", errors="ignore").rename(
        columns={"std": "period_volatility"}
    )


def _movement(held: HeldPortfolio, risks: pd.DataFrame) -> str:
    before, after, _ = (held.money.share(x, ".3%") for x in risks["expected_shortfall"])
    return f"the {held.dataset.each} {ES(held.alpha)} moves from {before} to {after}."


def _extremes(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a long table of marginal risks that a reader would act on, highest first."""
    ranked = table.sort_values("marginal_risk", ascending=False)
    if len(table) <= _MOST_SHOWN:
        return ranked
    parts = ranked["es_contribution"].abs()
    chosen = [*parts[parts > 0].nlargest(10).index, *ranked.index[:5], *ranked.index[-5:]]
    return ranked[ranked.index.isin(chosen)]


def _in_words(name: str) -> str:
    return name.replace("_", " ")
