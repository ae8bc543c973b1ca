"""Writing files so that a reader sees the old one or the new one, and never a part."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from kershaw.errors import FileError

PathLike = str | os.PathLike[str]

RESULTS = (".csv", ".nc")
PICTURES = (".png", ".pdf", ".svg", ".jpg")


@contextmanager
def _beside(path: PathLike, suffixes: Collection[str]) -> Iterator[tuple[Path, Path]]:
    """The true target, and a new empty file in its folder that is gone afterwards."""
    suffix = Path(path).suffix.lower()
    if suffixes and suffix not in suffixes:
        raise FileError(f"cannot write {path}: the name must end in {' or '.join(suffixes)}")
    try:
        target = Path(path).expanduser().resolve()
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise FileError(f"cannot write {path}: it is a folder, a device or read-only")
        temporary = target.with_name(f".{secrets.token_hex(6)}.part{suffix}")
        temporary.touch(exist_ok=False)
        try:
            yield target, temporary
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from None


def require_writable(path: PathLike, suffixes: Collection[str] = ()) -> None:
    """Fail now if the file could not be written later."""
    with _beside(path, suffixes):
        pass


@contextmanager
def replacing(path: PathLike, suffixes: Collection[str] = ()) -> Iterator[Path]:
    """A temporary file that takes the place of `path` if the block ends well."""
    with _beside(path, suffixes) as (target, temporary):
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


def write_text(path: PathLike, text: str) -> None:
    """Replace a text file."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def write_table(path: PathLike, columns: Mapping[str, Iterable[float]]) -> None:
    """Replace a CSV file of numbers. Each is written so that it reads back as the same double."""
    with replacing(path) as temporary, temporary.open("w", encoding="ascii") as file:
        print(*columns, sep=",", file=file)
        for row in zip(*columns.values(), strict=True):
            print(*map(float, row), sep=",", file=file)


def writable_folder(path: PathLike) -> Path:
    """A folder, made if it is missing, in which files can be written."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make the folder {path}: {error.strerror}") from None
    require_writable(folder / "any file")
    return folder
