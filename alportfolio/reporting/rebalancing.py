"""From an account to today's orders, and the tables that show them."""

from dataclasses import dataclass, replace

import pandas as pd

from alportfolio._base.labels import listing, suggestion
from alportfolio._base.notices import collected_warnings, warn
from alportfolio.allocation.execution.orders import Orders
from alportfolio.allocation.mandate.constraints import RiskLimit
from alportfolio.allocation.portfolio import Portfolio
from alportfolio.errors import DataError
from alportfolio.io.files.vocabulary import ticker_key
from alportfolio.reporting.sections import Section, annualised
from alportfolio.workflow.account import Account
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import MODELS, Plan

_SHOWN = ["mean", "std", "value_at_risk", "expected_shortfall"]


def with_outsiders(dataset: Dataset, account: Account) -> Dataset:
    """The dataset, told which holdings it has no returns for. They will be sold."""
    assets = dataset.returns.columns
    outside = account.shares.index.difference(assets)
    if len(outside):
        hint = _spelling_hint(outside, assets.difference(account.shares.index))
        warn(
            f"{listing(outside)} is not among the assets used, so it is sold, outside any limit on "
            f"turnover.{hint}"
        )
    return replace(dataset, left_out=(*dataset.left_out, *outside))


def _spelling_hint(outside: pd.Index, unheld: pd.Index) -> str:
    def stem(name: object) -> str:
        return ticker_key(str(name)).partition(" ")[0]

    stems = {stem(asset): asset for asset in unheld}
    if alike := [f"{name} may be {stems[stem(name)]}" for name in outside if stem(name) in stems]:
        return f" But {listing(alike)}. If so, use one spelling, or it is sold and bought again."
    hint = suggestion(outside[0], unheld)
    return f" If that is a spelling, correct it. {hint}" if "Did you mean" in hint else ""


@dataclass(frozen=True)
class Rebalancing:
    account: Account
    target: Portfolio
    orders: Orders
    fee: float

    def order_section(self) -> Section:
        table = self.orders.table.rename_axis("asset")
        table = table.assign(
            held=table["shares"] - table["order"], trade=table["order"] * table["price"]
        )
        table = table[
            ["order", "price", "trade", "held", "shares", "value", "current", "weight", "target"]
        ]
        brief = table[["order", "price", "trade", "current", "weight", "target"]]
        brief = brief.rename(columns={"current": "weight_before", "weight": "weight_after"})
        ranks = table.assign(
            idle=table["order"] == 0, size=-table["trade"].abs(), small=-table["weight"]
        )
        brief = brief.loc[ranks.sort_values(["idle", "size", "small"]).index]
        title = f"Orders: {(table['order'] != 0).sum()} of {len(table)} positions trade"
        return Section("orders", title, table, brief=brief, remarks=[self.in_words()])

    def in_words(self) -> str:
        orders = self.orders
        account = self.account
        return (
            f"The account is worth {account.value():,.2f}. The turnover is {orders.turnover:.2%}, "
            f"and costs {orders.fees:,.2f} at {self.fee * 1e4:g} basis points. Cash goes from "
            f"{account.cash:,.2f} to {orders.cash:,.2f}."
        )

    def sections(self, dataset: Dataset, plan: Plan, kind: str) -> list[Section]:
        orders = self.orders
        account = self.account
        totals = {"value": account.value(), "turnover": orders.turnover, "cost": orders.fees}
        totals |= {"cash_before": account.cash, "cash_after": orders.cash}
        return [
            self.order_section(),
            self.risk_section(dataset, plan, kind),
            Section("broken_limits", "Limits that rounding breaks", orders.broken),
            Section("totals", "", pd.DataFrame([totals], ["account"]), brief=pd.DataFrame()),
        ]

    def risk_section(self, dataset: Dataset, plan: Plan, kind: str) -> Section:
        model = self.target.model
        table = self.orders.table
        rows = {}
        inside = table.index.isin(model.assets)
        for name, column in (("Before", "current"), ("After", "weight")):
            held = Portfolio(model, table[column][inside])
            if not held.std():
                continue
            with collected_warnings():  # Of gaps, which the fit has named.
                try:
                    check = held.check(dataset.returns, plan.alpha)
                except DataError:
                    check = held.summary(plan.alpha).to_frame("model").T
            for label, figures in check[_SHOWN].iterrows():
                rows[name, MODELS[kind] if label == "model" else "History"] = figures
        index = pd.MultiIndex.from_tuples(rows, names=["weights", "judged_by"])
        risks = annualised(pd.DataFrame(list(rows.values()), index, _SHOWN), dataset, 0)
        remarks = []
        if kind == "filtered":
            limited = any(isinstance(c, RiskLimit) for c in plan.constraints)
            remarks.append(
                f"The model's figures are for an average {dataset.period} among the next "
                f"{plan.periods:.0f}{', widened so that the risk limit holds' * limited}. So they "
                "differ from a forecast for the next one."
            )
        if not inside.all():
            remarks.append(
                f"The risk before leaves out {listing(table.index[~inside])}, "
                f"{table['current'][~inside].abs().sum():.1%} of the account, "
                "which is not in the model."
            )
        risks = risks.drop(columns="annual_sharpe")
        return Section("risk", "Risk before and after", risks, plan.alpha, remarks=remarks)
