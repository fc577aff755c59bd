"""Reading and writing files safely."""

import hashlib
import json
import os
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from flexgym.errors import InputError, listing

MAX_DOCUMENT_BYTES = 500_000_000
LOCK = ".lock"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is written whole."""
    scratch = path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(scratch)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error  # a full disk names no file by itself
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out. The system lets go of the lock when its process ends, however that comes."""
    from filelock import FileLock, Timeout

    path = folder / LOCK
    if path.is_symlink():  # opening it might empty the file that it points to
        raise InputError(f"{path} is a symbolic link, which flexgym never makes. Delete it")
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another process. Wait for that to end, or stop it") from None
    try:
        yield
    finally:
        lock.release()


def sealed(content: bytes, name: str) -> bytes:
    """With a checksum in front, which also ties the content to its name."""
    return hashlib.sha256(name.encode() + content).digest() + content


def unsealed(stored: bytes, name: str) -> bytes | None:
    return stored[32:] if sealed(stored[32:], name) == stored else None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, document: object) -> None:
    write_text(path, to_json(document) + "\n")


def to_json(document: object, indent: int | None = 1) -> str:
    return json.dumps(plain(document), indent=indent, allow_nan=False)


def plain(value: object) -> Any:
    """Turn numpy values, tuples, paths and dates, however deep, into what JSON can hold."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path | date):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def read_document(path: Path) -> dict[str, Any]:
    """Read a JSON or TOML file that holds one table."""
    try:
        if path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise InputError(f"{path} is past the limit of {MAX_DOCUMENT_BYTES // 10**6} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    form = "JSON" if path.suffix.lower() in (".json", ".jsonl") else "TOML"
    try:
        text = raw.decode(json.detect_encoding(raw))
        if path.suffix.lower() != ".toml" and text.lstrip().startswith("{"):
            form = "JSON"
        document = json.loads(text) if form == "JSON" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid {form}: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold one table of fields, not a {type(document).__name__}")
    return document


def check_format(document: dict[str, Any], newest: int, source: object) -> dict[str, Any]:
    """Refuse a document from a later release, and return it without its version. No version means the first."""
    version = document.get("format", 1)
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(f"{source} has format {version!r}, but this flexgym reads up to format {newest}")
    return {key: value for key, value in document.items() if key != "format"}


def shipped(kind: str) -> dict[str, Path]:
    """The TOML files of one folder of `configs`, by name."""
    from importlib.resources import files

    return {path.stem: path for path in sorted((Path(str(files("flexgym.configs"))) / kind).glob("*.toml"))}


def locate(kind: str, name: str) -> Path:
    """The user's file of that name, or else the shipped one."""
    files = shipped(kind)
    if not Path(name).is_file() and name in files:
        return files[name]
    if not Path(name).exists():
        raise InputError(f"there is no file {name!r}. The shipped {kind}: {listing(files)}")
    return Path(name)


def check_unused(folder: Path | None) -> None:
    """Refuse a folder that holds results. What a failed first write may leave behind does not count."""
    if folder is None or not folder.exists():
        return
    if not folder.is_dir() or not all(map(_is_leftover, folder.iterdir())):
        hint = f", or continue it with --resume {folder}" if (folder / "run.json").exists() else ""
        raise InputError(f"{folder} is already in use and is never overwritten: choose another --out{hint}")


def _is_leftover(path: Path) -> bool:
    if path.is_dir():
        return path.name == "tensorboard" and not any(path.iterdir())
    return path.name == LOCK or (path.name.startswith(".") and ".partial" in path.suffixes)


@contextmanager
def claimed(folder: Path | None) -> Iterator[None]:
    """Hold a new or empty folder for the results of the block, so that no other process takes it meanwhile.

    A folder that was made here is removed again if the block writes nothing.
    """
    if folder is None:
        yield
        return
    check_unused(folder)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        check_unused(folder)
        try:
            yield
        finally:
            if made and all(path.name == LOCK for path in folder.iterdir()):
                with suppress(OSError):
                    (folder / LOCK).unlink(missing_ok=True)
                    for path in made:
                        path.rmdir()


def new_folder(stem: str) -> Path:
    """Make a folder under runs/, named by the stem and the time."""
    name = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    attempt = 1
    Path("runs").mkdir(exist_ok=True)
    while True:
        folder = Path("runs", name if attempt == 1 else f"{name}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            attempt += 1
        else:
            return folder
