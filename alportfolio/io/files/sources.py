"""From paths, folders, archives and open files to streams of plain bytes."""

import gzip
import io
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from alportfolio._base.labels import listing, suggestion
from alportfolio._base.notices import Log
from alportfolio.errors import DataError
from alportfolio.io.files import limits

_SUFFIXES = {
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".parquet",
    ".pq",
    ".gz",
    ".zip",
}
_DEEPEST = 2


@dataclass(frozen=True)
class Source:
    """`open` gives a fresh binary stream each time."""

    name: str
    open: Callable[[], Any]
    encoding: str | None = None

    @property
    def stem(self) -> str:
        """The name without its file types; ``BRK.B.csv.gz`` gives ``BRK.B``."""
        path = PurePath(self.name)
        while path.suffix.lower() in _SUFFIXES:
            path = PurePath(path.stem)
        return path.name

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def gather(source: Any, log: Log) -> list[Source]:
    """Every file that `source` stands for, still packed."""
    if hasattr(source, "read"):
        return [_from_open_file(source)]
    if isinstance(source, str | os.PathLike):
        return _from_path(Path(source).expanduser(), log)
    if isinstance(source, list | tuple | set | Iterator):
        sources = [found for item in source for found in gather(item, log)]
        if sources:
            limits.require_within(len(sources), limits.MOST_FILES, "files")
            return sources
    raise DataError(
        f"source must be a path, a folder, an open file or a list of them; got {source!r:.60}."
    )


def _from_open_file(file: IO[Any]) -> Source:
    try:
        content = file.read()
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read the open file: {error}. Open it in binary mode.") from None
    name = getattr(file, "name", None)
    is_text = isinstance(content, str)
    data = content.encode(errors="replace") if is_text else content
    label = PurePath(name).name if isinstance(name, str) and name else "data"
    return Source(label, partial(io.BytesIO, data), "utf-8-sig" if is_text else None)


def _from_path(path: Path, log: Log) -> list[Source]:
    try:
        if not path.exists():
            beside = [entry.name for entry in path.parent.glob("*")]
            raise DataError(
                f"There is no file {path}. {suggestion(path.name, beside) if beside else ''}"
            )
        if path.is_dir():
            entries = (f"{e.name}/" if e.is_dir() else e.name for e in path.iterdir())
            names = _data_files(entries, log)
            if not names:
                raise DataError(f"The folder {path} holds no CSV, Excel or Parquet file.")
            size = sum((path / name).stat().st_size for name in names)
            limits.require_within(size, limits.MOST_BYTES, f"bytes in {path.name}")
            return [found for name in names for found in _from_path(path / name, log)]
        if not path.is_file():  # A pipe can be read only once.
            with path.open("rb") as stream:
                return [Source(path.name, partial(io.BytesIO, stream.read(limits.MOST_BYTES + 1)))]
        limits.require_within(path.stat().st_size, limits.MOST_BYTES, f"bytes in {path.name}")
    except OSError as error:
        raise DataError(f"Cannot read {str(path)[:200]}: {error.strerror}.") from None
    return [Source(path.name, partial(path.open, "rb"))]


def _data_files(names: Iterable[str], log: Log) -> list[str]:
    visible = sorted(n for n in names if not PurePath(n).name.startswith((".", "~$")))
    wanted = [n for n in visible if PurePath(n).suffix.lower() in _SUFFIXES and n[-1] != "/"]
    limits.require_within(len(wanted), limits.MOST_FILES, "files")
    if len(wanted) < len(visible):
        log.notes.append(f"Passed over {listing(sorted({*visible} - {*wanted}))}: not data files.")
    return wanted


def unpack(source: Source, log: Log, depth: int = 0) -> list[Source]:
    """Look through gzip and zip, by content and not by name. A workbook stays whole."""
    magic = source.head(4)
    if not magic.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        return [source]
    if depth > _DEEPEST:
        raise DataError("Archives are nested too deeply. Unpack them first.")
    if magic.startswith(b"\x1f\x8b"):
        return unpack(Source(source.name, partial(_gunzipped, source)), log, depth + 1)
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    limits.require_within(sum(m.file_size for m in members), limits.MOST_BYTES, "bytes unpacked")
    if any(member.filename == "xl/workbook.xml" for member in members):
        return [source]
    stored = {_member_name(member): member.filename for member in members}
    names = _data_files(stored, log)
    if not names:
        raise DataError("The archive holds no CSV, Excel (.xlsx) or Parquet file.")
    inner = (
        Source(PurePath(name).name, partial(_unzipped, source, stored[name])) for name in names
    )
    return [found for member in inner for found in unpack(member, log, depth + 1)]


def _member_name(member: zipfile.ZipInfo) -> str:
    """Some programs write backslashes, or UTF-8 without the flag that says so."""
    name = member.filename
    if not member.flag_bits & 0x800:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return name.replace("\\", "/")


@contextmanager
def _gunzipped(source: Source) -> Iterator[Any]:
    with source.open() as stream, gzip.GzipFile(fileobj=stream) as plain:
        yield plain


@contextmanager
def _unzipped(source: Source, name: str) -> Iterator[Any]:
    with source.open() as stream, zipfile.ZipFile(stream) as archive, archive.open(name) as plain:
        yield plain
