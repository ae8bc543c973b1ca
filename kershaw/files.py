"""Writing files so that a reader sees the old one or the new one, and never a part."""

import os
import secrets
import stat
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from kershaw.errors import FileError

PathLike = str | os.PathLike[str]

RESULTS = (".csv", ".nc")
PICTURES = (".png", ".pdf", ".svg", ".jpg")
PICTURES_OR_TABLE = (*PICTURES, ".csv")


def expanded(path: PathLike) -> Path:
    """With ~ as a home folder. A name such as ~a.csv, which names no user, stays as it is."""
    return Path(os.path.expanduser(path))


def cause(error: Exception) -> str:
    """Why a file could not be used, without its name."""
    return os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)


@contextmanager
def _beside(path: PathLike, suffixes: Collection[str]) -> Iterator[tuple[Path, Path]]:
    """The true target, and a new empty file in its folder that is gone afterwards."""
    suffix = Path(path).suffix.lower()
    if suffixes and suffix not in suffixes:
        raise FileError(f"cannot write {path}: the name must end in {' or '.join(suffixes)}")
    if "\0" in os.fspath(path):
        raise FileError(f"cannot write {path!r}: the name holds a null character")
    try:
        target, mode = Path(os.path.realpath(expanded(path))), 0o666
        with suppress(FileNotFoundError):
            if not (stat.S_ISREG(target.stat().st_mode) and os.access(target, os.W_OK)):
                raise FileError(f"cannot write {path}: it is a folder, a device or read-only")
            mode = 0o600  # until it gets the rights of the file that it replaces
        temporary = target.with_name(f".{secrets.token_hex(6)}.part{suffix}")
        temporary.touch(mode, exist_ok=False)
        try:
            yield target, temporary
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise FileError(f"cannot write {path}: {cause(error)}") from None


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
        with suppress(FileNotFoundError):
            _give_rights(target.stat(), temporary)
        temporary.replace(target)
        _sync_folder(target.parent)


def _give_rights(old: os.stat_result, path: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if path.stat().st_gid != old.st_gid:
        try:
            os.chown(path, -1, old.st_gid)
        except OSError:  # then another group must not get those of the old one
            mode &= ~stat.S_IRWXG
    path.chmod(mode)


def _sync_folder(folder: Path) -> None:
    """So that the new name outlasts a power cut. Not every file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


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
    folder = expanded(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise FileError(f"cannot make the folder {path}: {cause(error)}") from None
    require_writable(folder / "any file")
    return folder
