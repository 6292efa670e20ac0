"""What a command saves beside a model, so that loading it gives the same answers."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from alportfolio._base.notices import warn
from alportfolio.errors import DataError
from alportfolio.io.assumptions import lognormal
from alportfolio.io.assumptions.result import assumptions_of
from alportfolio.models.base import Model
from alportfolio.models.saving.storage import load_with_provenance, save_with_provenance
from alportfolio.workflow.dataset import Dataset
from alportfolio.workflow.outlook import Outlook, usual_sizes


@dataclass(frozen=True, kw_only=True)
class Provenance:
    # The currency of the returns, if it was stated.
    base: str | None = None
    # The assets whose means were given as annual figures, and whether as compound ones.
    own_returns: list[str] = field(default_factory=list)
    are_compound: bool = False
    # Whether the risks too are from a table of annual assumptions.
    is_assumed: bool = False

    def outlook(self, law: Model, year: float, cash: float | None) -> Outlook:
        """The figures are those of the saved `law`, which has any views in it already."""
        own = law.mean()[law.assets.isin(self.own_returns)]
        if self.are_compound:
            sizes = usual_sizes(law)[own.index]
            own[:] = lognormal.compound_mean(own.to_numpy(), sizes.to_numpy())
        table = assumptions_of(year * law.mean(), year * law.cov()) if self.is_assumed else None
        return Outlook(
            returns=own,
            are_compound=self.are_compound,
            assumptions=table,
            year=year if len(own) or self.is_assumed else 1,
            cash=cash,
        )

    def require_same_money(self, dataset: Dataset) -> None:
        base = dataset.exchange.base if dataset.exchange else None
        if self.base and base and base != self.base:
            raise DataError(
                f"The saved model is of returns in {self.base}, and the data is in {base}. Give "
                f"--base {self.base}, or fit the model again."
            )
        if self.base and not base and dataset.has_history:
            warn(
                f"The saved model is of returns in {self.base}, and the prices are taken to be in "
                "it too. If they are not, give --currencies, --rates and --base as for the fit."
            )
        if not self.base and dataset.exchange and dataset.exchange.currencies:
            warn(f"The saved model does not name its currency, and is taken to be in {base}.")


def save(model: Any, path: Path, dataset: Dataset, outlook: Outlook) -> None:
    provenance = Provenance(
        base=dataset.exchange.base if dataset.exchange else None,
        own_returns=outlook.returns.index.tolist(),
        are_compound=outlook.are_compound,
        is_assumed=outlook.assumptions is not None,
    )
    save_with_provenance(
        model, path, {name: fact for name, fact in asdict(provenance).items() if fact}
    )


def load(path: str) -> tuple[Any, Provenance]:
    model, noted = load_with_provenance(path)
    kinds = {"base": str, "own_returns": list, "are_compound": bool, "is_assumed": bool}
    if not isinstance(noted, dict) or any(type(x) is not kinds.get(k) for k, x in noted.items()):
        raise DataError(f"{path} is damaged: its key 'command' cannot be read.")
    return model, Provenance(**noted)
