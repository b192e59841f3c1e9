"""Files, and the files packed inside gzip and zip archives."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from pvwatch_models.errors import InputError

MAX_UNPACKED_BYTES = 8 * 2**30
#: Telemetry packs 5 to 30 times. A far higher ratio is refused long before the size is reached.
MAX_PACKING_RATIO = 200
#: A pipe, or an archive within an archive, is held in memory.
MAX_HELD_BYTES = 512 * 2**20
MAX_MEMBERS = 20_000
#: What unpacks to less than this is harmless at any ratio.
_HARMLESS_BYTES = 16 * 2**20
#: Smaller files are read whole, so that thousands can be merged with no descriptor held open.
_SMALL_BYTES = 256 * 2**10
_MAX_DEPTH = 3
_NOT_TABLES = (".pdf", ".png", ".jpg", ".md", ".html", ".docx", ".toml", ".xml")
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class InputFile:
    """A file that can be read any number of times."""

    name: str
    #: What a mapping's pattern may match: the paths of its archives, then its own.
    paths: tuple[str, ...]
    opener: Opener
    on_disk: Path | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"damaged ({error})"
            raise InputError(f"{self.name}: {cause}. Check the path and the file.") from None

    def start(self, size: int = 1024) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def input_files(path: Path) -> list[InputFile]:
    """Return the file itself, or what it holds. A workbook counts as one file."""
    file = InputFile(str(path), (path.as_posix(),), partial(_open_file, path), path)
    if not path.is_file():  # a pipe can be read only once
        file = InputFile(file.name, file.paths, partial(io.BytesIO, _whole(file)))
    with file.open() as stream:
        size = stream.seek(0, io.SEEK_END)
    return list(_unpack(file, size, 0))


def _open_file(path: Path) -> IO[bytes]:
    if path.is_file() and path.stat().st_size < _SMALL_BYTES:
        return io.BytesIO(path.read_bytes())
    return path.open("rb")


def _unpack(file: InputFile, packed: int, depth: int) -> Iterator[InputFile]:
    start = file.start(4)
    if depth > _MAX_DEPTH:
        raise InputError(f"{file.name}: archives over {_MAX_DEPTH} deep. Unpack it first.")
    if start.startswith(b"\x1f\x8b"):
        _measure_gzip(file, packed)
        paths = (*file.paths, file.paths[-1].removesuffix(".gz"))
        yield from _unpack(InputFile(file.name, paths, partial(_gunzip, file)), packed, depth + 1)
    elif start in (b"PK\x03\x04", b"PK\x05\x06"):
        yield from _unzip(file, packed, depth)
    else:
        yield file


def _unzip(file: InputFile, packed: int, depth: int) -> Iterator[InputFile]:
    with file.open():
        # It stays open for its members: reading its directory anew for each would be quadratic.
        archive = zipfile.ZipFile(file.on_disk or io.BytesIO(_whole(file)))
    entries = archive.infolist()
    _check_size(file, sum(entry.file_size for entry in entries), packed)
    if len(entries) > MAX_MEMBERS:
        raise InputError(f"{file.name}: over the limit of {MAX_MEMBERS:,} files. Split it.")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{file.name}: protected by a password. Unpack it first.")
    if any(entry.filename.startswith(("xl/", "content.xml")) for entry in entries):
        yield file
        return
    for entry in sorted(entries, key=lambda entry: entry.filename):
        name = PurePosixPath(entry.filename).name.lower()
        if not (entry.is_dir() or name.startswith(".") or name.endswith(_NOT_TABLES)):
            opener = partial(archive.open, entry)
            inner = InputFile(
                f"{file.name}/{entry.filename}", (*file.paths, entry.filename), opener
            )
            yield from _unpack(inner, entry.compress_size, depth + 1)


@contextmanager
def _gunzip(file: InputFile) -> Iterator[IO[bytes]]:
    with file.opener() as stream, gzip.open(stream) as inner:
        yield cast(IO[bytes], inner)


def _whole(file: InputFile) -> bytes:
    with file.open() as stream:
        content = io.BytesIO()
        while block := stream.read(2**20):
            content.write(block)
            if content.tell() > MAX_HELD_BYTES:
                limit = f"{MAX_HELD_BYTES >> 20} MiB"
                raise InputError(
                    f"{file.name}: over the limit of {limit}. Save it as a file first."
                )
    return content.getvalue()


def _measure_gzip(file: InputFile, packed: int) -> None:
    """Gzip declares no size that can be trusted, so count it."""
    unpacked = 0
    with file.open() as stream, gzip.open(stream) as inner:
        while block := inner.read(2**18):
            unpacked += len(block)
            _check_size(file, unpacked, min(packed, stream.tell()))


def _check_size(file: InputFile, unpacked: int, packed: int) -> None:
    if unpacked > min(MAX_UNPACKED_BYTES, _HARMLESS_BYTES + MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{file.name}: unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB or "
            f"{MAX_PACKING_RATIO} times its size. If it is telemetry, unpack it first."
        )
