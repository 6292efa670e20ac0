"""Versioned JSON documents of models. The format is described in docs/data.md."""

import dataclasses
import json
import os
from abc import abstractmethod
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from alportfolio._base import arguments
from alportfolio._base.display import Printable
from alportfolio._base.files import write_atomically
from alportfolio.errors import DataError
from alportfolio.laws.estimation.record import Estimation
from alportfolio.models.saving import limits

FORMAT = "alportfolio-model"
VERSION = 3
Document = dict[str, Any]
_KINDS: dict[str, type["Saveable"]] = {}


class Saveable(Printable):
    """A model that can be saved. A class that sets `_kind` is loaded under that name."""

    _kind: ClassVar[str]
    # The oldest format that has this kind, so that earlier releases open all that they can.
    _version: ClassVar[int] = 2
    estimation: Estimation | None

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            _KINDS[cls._kind] = cls

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write versioned JSON that `load_model` reads back exactly, and give its path."""
        return self._saved(path, {})

    def _saved(self, path: str | os.PathLike[str], extras: Document) -> Path:
        content = encode(self) | extras
        # An earlier release would pass over the user's means, and must refuse the file instead.
        # It would take a file of factors for a damaged one.
        version = 3 if content.get("own_means") or "factors" in content else self._version
        document = {"format": FORMAT, "version": version, **content}
        try:
            limits.require_plausible(document)
        except DataError as error:
            raise DataError(f"Cannot write {path}: {error}") from None
        text = json.dumps(document, allow_nan=False) + "\n"
        if len(text) > limits.MOST_BYTES:  # The text is ASCII.
            raise DataError(
                f"Cannot write {path}: a saved model has at most "
                f"{limits.MOST_BYTES / 2**20:,.0f} MiB. Fit fewer assets."
            )
        return write_atomically(path, text)

    @abstractmethod
    def _document(self) -> Document:
        """The keys that are this kind's own."""

    @classmethod
    @abstractmethod
    def _from_document(cls, document: Document, estimation: Estimation | None) -> Self: ...


def encode(model: Saveable) -> Document:
    """A model as JSON values, without the file's format and version, so that it can be nested."""
    estimation = dataclasses.asdict(model.estimation) if model.estimation else None
    return {"kind": model._kind, **model._document(), "estimation": estimation}


def decode(document: Document) -> Saveable:
    """The model that `encode` described. `load_model` words the errors of a damaged document."""
    estimation = _decode_estimation(document["estimation"]) if document["estimation"] else None
    return kind_named(document["kind"])._from_document(document, estimation)


def saved_labels(labels: Iterable[Hashable]) -> list[Any]:
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    for label in plain:
        if not isinstance(label, str | int | float) or label != label:
            raise DataError(f"Only text and numbers can be saved as labels; got {label!r}.")
    return plain


def kind_named(name: str) -> Any:
    """The class that is saved under this name."""
    return _KINDS[arguments.choice("kind", name, _KINDS)]


def _decode_estimation(record: dict[str, Any]) -> Estimation:
    arguments.number("loglik", record["loglik"])
    for name in ("n_parameters", "observations"):
        arguments.whole(name, record[name])
    for note in record["notes"]:
        arguments.instance("Each note", note, str, "text")
    return dataclasses.replace(
        Estimation(**record), trace=tuple(record["trace"]), notes=tuple(record["notes"])
    )
