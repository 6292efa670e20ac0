"""From an account to today's orders, and the tables that show them."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from alportfolio._base.labels import listing
from alportfolio._base.notices import collected_warnings
from alportfolio.allocation.execution.orders import Orders
from alportfolio.allocation.portfolio import NOT_PROVEN, Portfolio
from alportfolio.errors import DataError
from alportfolio.reporting.sections import Section, annualised, horizon_remarks
from alportfolio.solver.solution import is_local
from alportfolio.workflow.account import Account
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.plan import Plan, spread_of

_SHOWN = ["mean", "std", "value_at_risk", "expected_shortfall"]


@dataclass(frozen=True)
class Rebalancing:
    account: Account
    target: Portfolio
    orders: Orders
    fee: Any

    @classmethod
    def to(cls, target: Portfolio, account: Account, plan: Plan) -> Self:
        dropped = account.shares.index[target.weights.reindex(account.shares.index).fillna(0) == 0]
        if len(dropped) and target.solution is not None and not plan.sells:
            raise DataError(
                f"--no-sales would keep {listing(dropped)}, which is outside the universe or the "
                "model, so the mandate's limits could not count it. Add it to them, or allow sales."
            )
        return cls(account, target, account.orders(target, plan.fee, sell=plan.sells), plan.fee)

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
        quotes = self.account.quotes(table["price"])
        table = table.assign(**quotes)
        brief = brief.assign(**quotes)
        ranks = table.assign(
            idle=table["order"] == 0, size=-table["trade"].abs(), small=-table["weight"]
        )
        brief = brief.loc[ranks.sort_values(["idle", "size", "small"]).index]
        title = f"Orders: {(table['order'] != 0).sum()} of {len(table)} positions trade"
        doubts = [NOT_PROVEN] if is_local(self.target.solution) else []
        return Section("orders", title, table, brief=brief, remarks=[self.in_words(), *doubts])

    def in_words(self) -> str:
        orders = self.orders
        account = self.account
        currency = f" {account.exchange.base}" if account.exchange else ""
        impact = " plus market impact" if getattr(self.fee, "impact", 0) else ""
        return (
            f"The account is worth {account.value():,.2f}{currency}. "
            f"The turnover is {orders.turnover:.2%}, "
            f"and costs {orders.fees:,.2f} at {spread_of(self.fee) * 1e4:g} basis points{impact}. "
            "Cash goes from "
            f"{account.cash:,.2f} to {orders.cash:,.2f}."
        )

    def sections(self, dataset: Dataset, plan: Plan) -> list[Section]:
        orders = self.orders
        account = self.account
        totals = {"value": account.value(), "turnover": orders.turnover, "cost": orders.fees}
        totals |= {"cash_before": account.cash, "cash_after": orders.cash}
        return [
            self.order_section(),
            self.risk_section(dataset, plan),
            Section("broken_limits", "Limits that rounding breaks", orders.broken),
            Section("totals", "", pd.DataFrame([totals], ["account"]), brief=pd.DataFrame()),
        ]

    def risk_section(self, dataset: Dataset, plan: Plan) -> Section:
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
                rows[name, plan.source.title if label == "model" else "History"] = figures
        index = pd.MultiIndex.from_tuples(rows, names=["weights", "judged_by"])
        risks = annualised(pd.DataFrame(list(rows.values()), index, _SHOWN), dataset, 0)
        remarks = horizon_remarks(dataset, plan, widened=plan.is_widened())
        if not inside.all():
            which = "before" if plan.sells else "before and after"
            remarks.append(
                f"The risk {which} leaves out {listing(table.index[~inside])}, "
                f"{table['current'][~inside].abs().sum():.1%} of the account, "
                "which is not in the model."
            )
        risks = risks.drop(columns="annual_sharpe")
        return Section("risk", "Risk before and after", risks, plan.alpha, remarks=remarks)
