"""What programs can depend on: names, import paths, parameters and command-line flags.

To record a release, run this file with that release installed and save what it prints.
"""

import importlib
import inspect
import json
import re

import typer
from typer.testing import CliRunner

PACKAGES = ["alportfolio", "alportfolio.laws", "alportfolio.backtest", "alportfolio.plot"]
# Classes that users receive or extend without importing them, the adapters, and the command.
OTHERS = [
    "alportfolio.allocation.answer.Solution",
    "alportfolio.allocation.constraints.Constraint",
    "alportfolio.allocation.objectives.Objective",
    "alportfolio.allocation.risks.RiskMeasure",
    "alportfolio.allocation.rounding.Orders",
    "alportfolio.cli.app.main",
    "alportfolio.interop.arch.LawDistribution",
    "alportfolio.interop.skfolio.AsymmetricLaplacePrior",
    "alportfolio.interop.skfolio.LaplaceOptimization",
    "alportfolio.laws.comparison.Verdict",
    "alportfolio.laws.estimation.Estimation",
    "alportfolio.laws.inference.LawEstimation",
    "alportfolio.models.base.Model",
    "alportfolio.volatility.fitted.GarchFit",
    "alportfolio.volatility.intraday.IntradayFit",
]


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def public_objects():
    """Each public function and class, by the path at which it is exported."""
    paths = [f"{p}.{name}" for p in PACKAGES for name in importlib.import_module(p).__all__]
    found = {path: resolve(path) for path in [*paths, *OTHERS]}
    return {path: value for path, value in found.items() if not inspect.ismodule(value)}


def members(kind):
    """The public methods, properties and fields that this package gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("alportfolio")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def parameters(value):
    """As "name kind default", or None for what cannot be called."""
    try:
        given = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return value.__qualname__ if inspect.isroutine(value) else repr(value)

    return [f"{p.name} {p.kind.name} {default(p.default)}" for p in given]


def flags():
    """By command, each flag's default, and the words that its help offers as choices."""
    app = resolve("alportfolio.cli.app.app")
    root, found = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        usage = CliRunner().invoke(app, [*name.split(), "--help"]).stdout
        choices = dict(re.findall(r"(--[\w-]+) [\[<]([\w-]+\|[\w|-]+)", usage))
        found[name] = {
            flag: [str(option.default), *choices.get(flag, "").replace("|", " ").split()]
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
    return found


def record():
    names = {}
    for path, value in public_objects().items():
        own = members(value) if inspect.isclass(value) else []
        names[path] = {
            "defined": f"{value.__module__}.{value.__name__}",
            "parameters": parameters(value),
            "members": {name: parameters(getattr(value, name, None)) for name in own},
        }
    return {"names": names, "flags": flags()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in record().items()
    )
    print("{" + ",\n".join(parts) + "}")
