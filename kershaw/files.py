"""Writing files so that a reader sees the old one or the new one, and never a part."""

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kershaw.errors import FileError

PathLike = str | os.PathLike[str]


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


def writable_folder(path: PathLike) -> Path:
    """A folder, made if it is missing, in which files can be written."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make the folder {path}: {error.strerror}") from None
    require_writable(folder / "any file")
    return folder
