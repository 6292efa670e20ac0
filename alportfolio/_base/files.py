"""Writing files without ever leaving half of one."""

import os
import shutil
import uuid
from pathlib import Path

from alportfolio.errors import DataError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write beside the target, then rename; an existing file survives any failure."""
    target = Path(path).expanduser().resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {path}: it is not an ordinary file.")
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()
    return Path(path)


def read_at_most(path: str | os.PathLike[str], most_bytes: int, what: str) -> bytes:
    """The whole file, unless it is larger than `what` may be. A pipe without end is refused too."""
    try:
        with Path(path).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            chunks = []
            total = 0
            while max(size, total) <= most_bytes:
                # An ordinary file comes in one chunk, which is then not copied.
                chunk = file.read(max(size - total, 2**20))
                if not chunk:
                    break
                chunks.append(chunk)
                total += len(chunk)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, total) > most_bytes:
        raise DataError(f"{path} is too large: {what} has at most {most_bytes / 2**20:,.0f} MiB.")
    return b"".join(chunks)
