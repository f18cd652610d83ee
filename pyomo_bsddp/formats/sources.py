"""Getting at the bytes of a file, however it was packed. The first bytes decide, never the suffix."""

from __future__ import annotations

import bz2
import contextlib
import gzip
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..errors import ModelError
from ..files import PathLike
from ..wording import listing

MAX_BYTES = 4 * 2**30
MAX_EXPANSION = 500  # data that repeats one byte deflates about 1,000 times, and a lattice far less
ALWAYS_UNPACKED = 64 * 2**20  # up to here, the expansion is not limited
MAX_LAYERS = 4

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz")
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    RuntimeError,  # zipfile's word for an encrypted member
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


@dataclass(frozen=True, eq=False)
class Source:
    """A file, or a member of an archive. Nothing is unpacked until it is asked for."""

    name: str
    fetch: Callable[[], bytes]
    bytes_on_disk: int
    archive: Source | None = None
    layers: int = 0

    @staticmethod
    def open(path: PathLike) -> Source:
        """The file at ``path``, which may go on into an archive: ``library.zip/a.problem.json``."""
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"Expected the path of a file, but got {type(path).__name__}.")
        path = Path(path)
        with _reading(str(path)):
            file = next((parent for parent in path.parents if parent.is_file()), path)
            size = file.stat().st_size
        _check_size(str(file), size, size)
        source = Source(str(file), partial(_read_file, file), size)
        return source if file == path else source.member(path.relative_to(file).as_posix())

    @cached_property
    def data(self) -> bytes:
        with _reading(self.name):
            data = self.fetch()
            for _ in range(self.layers, MAX_LAYERS + 1):
                opener = next((opener for start, opener in _STREAMS.items() if data.startswith(start)), None)
                if opener is None:
                    return data
                packed = io.BytesIO(data)
                data = _drain(opener(packed), self.name, partial(self._consumed, packed))
        raise ModelError(f"{self.name} is packed more than {MAX_LAYERS} times over. Unpack it first.")

    @property
    def is_archive(self) -> bool:
        return self.data.startswith(b"PK") or self.data[257:263] in (b"ustar\0", b"ustar ")

    @cached_property
    def members(self) -> list[Source]:
        """The files in an archive, without those that macOS adds."""
        if not self.is_archive:
            raise ModelError(f"{self.name} is not an archive, so it holds no other file.")
        with _reading(self.name):
            return [
                Source(f"{self.name}/{name}", fetch, self.bytes_on_disk, self, self.layers + 1)
                for name, fetch in (self._zipped() if self.data.startswith(b"PK") else self._tarred())
                if "__MACOSX" not in name and not PurePosixPath(name).name.startswith("._")
            ]

    def search(self, accept: Callable[[str], bool]) -> list[Source]:
        """The members with such a name. Only if there is none are the archives inside opened."""
        if found := [member for member in self.members if accept(member.name)]:
            return found
        inner = [member for member in self.members if member.name.lower().endswith(_ARCHIVE_SUFFIXES)]
        return [source for member in inner for source in member.search(accept)]

    def member(self, name: str) -> Source:
        return self.only(self.search(lambda member: member.endswith(f"/{name}")), f"file named {name}")

    def only(self, found: list[Source], what: str) -> Source:
        if len(found) == 1:
            return found[0]
        names = [source.name.removeprefix(f"{self.name}/") for source in found or self.members]
        listed = listing(names, 20)
        if not found:
            raise ModelError(f"{self.name} has no {what}. It holds: {listed or 'nothing'}.")
        raise ModelError(f"{self.name} has more than one {what}: {listed}. Name one, as in {found[0].name}")

    def _consumed(self, packed: io.BytesIO) -> int:
        return min(packed.tell(), self.bytes_on_disk)

    def _zipped(self) -> Iterator[tuple[str, Callable[[], bytes]]]:
        archive = zipfile.ZipFile(io.BytesIO(self.data))

        def fetch(entry: zipfile.ZipInfo) -> bytes:
            name, packed = f"{self.name}/{entry.filename}", min(entry.compress_size, self.bytes_on_disk)
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # zipfile unpacks the other kinds in one piece, whatever its size.
                raise ModelError(f"{name} is compressed by a method other than deflate. Unpack it first.")
            _check_size(name, entry.file_size, packed)
            return _drain(archive.open(entry), name, lambda: packed)

        for entry in archive.infolist():
            if not entry.filename.endswith("/"):
                yield entry.filename, partial(fetch, entry)

    def _tarred(self) -> Iterator[tuple[str, Callable[[], bytes]]]:
        def fetch(entry: tarfile.TarInfo) -> bytes:
            return self.data[entry.offset_data : entry.offset_data + entry.size]

        with tarfile.open(fileobj=io.BytesIO(self.data), mode="r:") as archive:
            for entry in archive:
                if entry.size < 0:  # older versions of tarfile would go round for ever
                    raise tarfile.ReadError("a member has a negative size")
                if entry.isfile():
                    yield entry.name, partial(fetch, entry)


def _read_file(path: Path) -> bytes:
    with path.open("rb") as stream:
        return _drain(stream, str(path), lambda: MAX_BYTES)


def _drain(stream: IO[bytes], name: str, packed: Callable[[], int]) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(2**22):
        data.write(chunk)
        _check_size(name, data.tell(), packed())
    return data.getvalue()


def _check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > MAX_BYTES:
        raise ModelError(f"{name} is larger than the limit of {MAX_BYTES / 2**30:g} GiB, unpacked.")
    if unpacked > max(ALWAYS_UNPACKED, MAX_EXPANSION * packed):
        raise ModelError(
            f"{name} unpacks to more than the limit of {MAX_EXPANSION} times its size. "
            "If you trust it, unpack it first."
        )


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise ModelError(f"Cannot read {name}: {reason}.") from error
