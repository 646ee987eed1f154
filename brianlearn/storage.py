"""Files that are written whole or not at all, and the versioned archive they share."""

import json
import os
import secrets
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from brianlearn.errors import InputError
from brianlearn.limits import check_limit

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is completely on disk."""
    path = Path(path)
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Choose a folder that exists, can be written and has room."
        ) from error


def check_writable(folder: PathLike) -> None:
    """Make `folder` if need be, and find out now, not after hours, whether it takes files."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"?")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"{folder}: cannot be used as a folder to write in ({reason}). Choose another."
        ) from error


def refuse_existing(path: PathLike, overwrite: bool) -> None:
    """Keep a file that is already there, unless the caller asked to replace it."""
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path}: already exists. Choose another name, or pass overwrite=True.")


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write a NumPy .npz file whose `header` entry is JSON that names its format and version."""
    text = json.dumps({"format": f"brianlearn {kind}", "version": version, **header})
    with atomic(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def read_archive(
    path: PathLike, kind: str, newest: int
) -> Iterator[tuple[dict[str, Any], dict[str, NDArray[Any]]]]:
    """The header and arrays of an archive. Whatever goes wrong in using them blames the file."""
    try:
        with open(path, "rb") as file:
            header, arrays = _unpack(path, file, kind)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name.") from error
    if header["version"] > newest:
        raise InputError(
            f"{path}: has format version {header['version']}, and this brianlearn reads up to "
            f"{newest}. Upgrade brianlearn."
        )
    try:
        yield header, arrays
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise _damaged(path, kind, error) from error


def _unpack(
    path: PathLike, file: IO[bytes], kind: str
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_limit("bytes in a file", size, "its content", "")
            if (broken := archive.testzip()) is not None:
                raise ValueError(f"{broken} fails its checksum")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(name), allow_pickle=False
                )
                for name in archive.namelist()
            }
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != f"brianlearn {kind}" or not isinstance(header["version"], int):
            raise ValueError(f"it says it is a {header['format']}")
    except Exception as error:  # zipfile, zlib and NumPy each have their own ways to fail
        raise _damaged(path, kind, error) from error
    return header, arrays


def _damaged(path: PathLike, kind: str, cause: Exception) -> InputError:
    return InputError(
        f"{path}: is not a brianlearn {kind}, or is damaged ({cause}). Use another copy of it."
    )
