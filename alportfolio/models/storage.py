"""Models as versioned JSON. The format is described in docs/data.md."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from alportfolio._base import arguments
from alportfolio._base.files import write_atomically
from alportfolio._base.labels import align, require_unique
from alportfolio.errors import DataError
from alportfolio.laws.estimation import Estimation
from alportfolio.models.base import Model, check_scale
from alportfolio.models.expectation import Parameters
from alportfolio.models.filtered import FilteredLaplace, VolatilityFilter
from alportfolio.models.gaussian import Gaussian
from alportfolio.models.laplace import AsymmetricLaplace

FORMAT = "alportfolio-model"
VERSION = 1
_KINDS: dict[str, type[Model]] = {"Gaussian": Gaussian, "AsymmetricLaplace": AsymmetricLaplace}


def save_model(model: Model | FilteredLaplace, path: str | os.PathLike[str]) -> Path:
    document = {"format": FORMAT, "version": VERSION, **_encode(model)}
    return write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read a `Gaussian`, `AsymmetricLaplace` or `FilteredLaplace` that `save` wrote."""
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is truncated, damaged or not a saved model: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a model saved by alportfolio.")
    try:
        version = arguments.whole("version", document["version"])
        if version <= VERSION:
            return _decode(document)
    except KeyError as error:
        raise DataError(f"{path} is damaged: it has no {error}.") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged: {error}") from None
    raise DataError(
        f"{path} has format version {version}, which is newer than this release reads "
        f"({VERSION}). Upgrade alportfolio."
    )


def _encode(model: Model | FilteredLaplace) -> dict[str, Any]:
    estimation = dataclasses.asdict(model.estimation) if model.estimation else None
    if isinstance(model, FilteredLaplace):
        last = model._last_date
        return {
            "kind": "FilteredLaplace",
            "residual_model": _encode(model.residual_model),
            "filter": dataclasses.asdict(model._filter),
            "long_run_variance": model._long_run.tolist(),
            "next_variance": model._variance.tolist(),
            "last_date": last.isoformat() if last else None,
            "estimation": estimation,
        }
    labels = [label.item() if isinstance(label, np.generic) else label for label in model.assets]
    for label in (*labels, model.assets.name or ""):
        if not isinstance(label, str | int | float) or label != label:
            raise DataError(f"Only text and numbers can be saved as labels; got {label!r}.")
    return {
        "kind": next(name for name, kind in _KINDS.items() if isinstance(model, kind)),
        "assets": labels,
        "assets_name": model.assets.name,
        **{name: part.tolist() for name, part in model._parameters._asdict().items()},
        "estimation": estimation,
    }


def _decode(document: dict[str, Any]) -> Any:
    estimation = _decode_estimation(document["estimation"]) if document["estimation"] else None
    if arguments.choice("kind", document["kind"], [*_KINDS, "FilteredLaplace"]) not in _KINDS:
        return _decode_filtered(document, estimation)
    assets = pd.Index(document["assets"], name=document["assets_name"])
    require_unique(assets, "assets")
    location, asymmetry = (
        align(document[name], assets, name) for name in ("location", "asymmetry")
    )
    scale = arguments.floats("scale", document["scale"]).reshape(len(assets), len(assets))
    risky = scale.any(axis=0) | scale.any(axis=1) | (asymmetry != 0)
    check_scale(scale[np.ix_(risky, risky)], assets[risky])
    kind = _KINDS[document["kind"]]
    if asymmetry.any() and not kind._shape.skewed:
        raise DataError("a Gaussian model has no asymmetry.")
    return kind._build(assets, Parameters(location, asymmetry, scale), estimation)


def _decode_estimation(record: dict[str, Any]) -> Estimation:
    arguments.number("loglik", record["loglik"])
    for name in ("n_parameters", "observations"):
        arguments.whole(name, record[name])
    return dataclasses.replace(
        Estimation(**record), trace=tuple(record["trace"]), notes=tuple(record["notes"])
    )


def _decode_filtered(document: dict[str, Any], estimation: Estimation | None) -> FilteredLaplace:
    residual_model = _decode(document["residual_model"])
    if not isinstance(residual_model, AsymmetricLaplace) or estimation is None:
        raise DataError("its residual model or estimation record is missing.")
    long_run, variance = (
        arguments.frozen(align(document[name], residual_model.assets, name))
        for name in ("long_run_variance", "next_variance")
    )
    arguments.positive("Each variance", min(long_run.min(), variance.min()))
    recursion = VolatilityFilter(**document["filter"])
    last = pd.Timestamp(document["last_date"]) if document["last_date"] else None
    return FilteredLaplace(residual_model, estimation, recursion, long_run, variance, last)
