"""Reading a saved model."""

import json
import os
from pathlib import Path
from typing import Any

from alportfolio._base import arguments
from alportfolio.errors import DataError
from alportfolio.models.saving.documents import FORMAT, VERSION, decode


def load_model(path: str | os.PathLike[str]) -> Any:
    """Read a model of any kind that `save` wrote."""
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
            return decode(document)
    except KeyError as error:
        raise DataError(f"{path} is damaged: it has no {error}.") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged: {error}") from None
    raise DataError(
        f"{path} has format version {version}, which is newer than this release reads "
        f"({VERSION}). Upgrade alportfolio."
    )
