"""Released import paths whose names now live elsewhere. They must keep working for ever.

One table stands in for a forwarding file each, so that the folders hold only working code.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

# Each old module, and those that hold its names today.
MOVED = {
    "allocation.answer": ["solver.solution"],
    "allocation.bootstrap": ["allocation.analysis.bootstrap"],
    "allocation.comparison": ["allocation.analysis.comparison"],
    "allocation.constraints": ["allocation.mandate.constraints", "allocation.mandate.risk_limits"],
    "allocation.costs": ["allocation.mandate.costs"],
    "allocation.factors": ["allocation.analysis.factors"],
    "allocation.objectives": [
        "allocation.mandate.objectives",
        "allocation.mandate.shape_objectives",
        "allocation.mandate.rules",
    ],
    "allocation.orders": ["allocation.execution.orders"],
    "allocation.replay": ["allocation.analysis.replay"],
    "allocation.risks": ["allocation.mandate.risks"],
    "allocation.rounding": ["allocation.execution.rounding"],
    "backtest.strategy": ["decision.strategy"],
    "cli.report": ["reporting.page"],
    "io.reading": ["io.prices.reading"],
    "io.returns": ["panel.returns", "panel.time.calendar"],
    "io.statistics": ["panel.measures.statistics"],
    "laws.apd": ["laws.families.apd"],
    "laws.gauss_laplace_sum": ["laws.families.gauss_laplace_sum"],
    "laws.ged": ["laws.families.ged"],
    "laws.gtl": ["laws.families.gtl"],
    "laws.hyperbolic": ["laws.families.hyperbolic"],
    "laws.inference": ["laws.estimation.inference"],
    "laws.laplace": ["laws.families.laplace"],
    "laws.maepd": ["laws.families.maepd"],
    "laws.mixture": ["laws.families.mixture"],
    "laws.normal": ["laws.families.normal"],
    "laws.sep": ["laws.families.sep"],
    "laws.student": ["laws.families.student"],
    "models.filtered": ["models.dynamic.filtered"],
    "models.gaussian": ["models.static.gaussian"],
    "models.historical": ["models.static.historical"],
    "models.laplace": ["models.static.laplace"],
    "models.selection": ["models.static.selection"],
    "models.shapes": ["models.static.shapes"],
    "models.storage": ["models.saving.storage"],
    "models.views": ["models.static.views"],
    "panel.calendar": ["panel.time.calendar"],
    "panel.statistics": ["panel.measures.statistics"],
    "solver.market": ["solver.markets.base"],
}


def keep_old_paths() -> None:
    for old, homes in MOVED.items():
        forward = module_from_spec(ModuleSpec(f"alportfolio.{old}", loader=None))
        for home in homes:
            names = vars(import_module(f"alportfolio.{home}"))
            vars(forward).update({name: names[name] for name in names if name[0] != "_"})
        sys.modules[forward.__name__] = forward
        package, _, name = forward.__name__.rpartition(".")
        setattr(import_module(package), name, forward)
