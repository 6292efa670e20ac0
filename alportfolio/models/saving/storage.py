"""Reading a saved model, and what a command noted beside it."""

import json
import os
from pathlib import Path
from typing import Any

from alportfolio._base import arguments
from alportfolio._base.files import read_at_most
from alportfolio.errors import DataError
from alportfolio.models.saving import limits
from alportfolio.models.saving.documents import FORMAT, VERSION, Document, Saveable, decode


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read a model of any kind that `save` wrote."""
    return load_with_provenance(path)[0]


def save_with_provenance(
    model: Saveable, path: str | os.PathLike[str], provenance: Document
) -> Path:
    """`provenance` is what a command knows of the model. `load_model` passes over it."""
    return model._saved(path, {"command": provenance} if provenance else {})


def load_with_provenance(path: str | os.PathLike[str]) -> tuple[Any, Any]:
    document = _parsed(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a model saved by alportfolio.")
    try:
        version = arguments.whole("version", document["version"])
        if version <= VERSION:
            limits.require_plausible(document)
            return decode(document), document.get("command", {})
    except KeyError as error:
        raise DataError(f"{path} is damaged: it has no {error}.") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        raise DataError(f"{path} is damaged: {error}") from None
    raise DataError(
        f"{path} has format version {version}, which is newer than this release reads "
        f"({VERSION}). Upgrade alportfolio."
    )


def _parsed(path: str | os.PathLike[str]) -> Any:
    content = read_at_most(path, limits.MOST_BYTES, "a saved model")
    try:
        return json.loads(content)
    except RecursionError:
        raise DataError(f"{path} is damaged: {limits.TOO_DEEP}") from None
    except ValueError as error:
        raise DataError(f"{path} is truncated, damaged or not a saved model: {error}.") from None
