"""The file that holds saved results and checkpoints: a zip of one JSON document and its arrays.

docs/runs.md describes the format. A change to it needs a new `VERSION`, and `read` must go on
opening every earlier one.
"""

import contextlib
import json
import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from mpsdsl import __version__

from .atomic import replacing
from .errors import FormatError, MpsError

VERSION = 1
LIMIT = 2**34
_MANIFEST = "mpsdsl.json"
_MOST_MANIFEST_BYTES = 2**26


def write(path: str | os.PathLike[str], kind: str, content: dict[str, Any]) -> None:
    """`content` nests dicts with string keys, lists, tuples, arrays and plain values."""
    arrays: dict[str, np.ndarray] = {}

    def plain(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            member = f"{len(arrays)}-{name if name.isidentifier() else 'array'}.npy"
            arrays[member] = value
            return {"$array": member}
        if isinstance(value, dict):
            # Escape a key that starts with "$", so that it is not read back as "$array".
            return {"$" * key.startswith("$") + key: plain(x, key) for key, x in value.items()}
        if isinstance(value, list | tuple):
            return [plain(x, name) for x in value]
        value = value.item() if isinstance(value, np.generic) else value
        return (
            {"$float": str(value)}
            if isinstance(value, float) and not math.isfinite(value)
            else value
        )

    manifest = {"format": VERSION, "library": __version__, "kind": kind}
    text = json.dumps(manifest | {"content": plain(content, "")}, indent=1)
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped,
    ):
        zipped.writestr(_MANIFEST, text)
        for member, array in arrays.items():
            with zipped.open(member, "w", force_zip64=True) as stream:
                npy.write_array(stream, array, allow_pickle=False)


def is_archive(path: str | os.PathLike[str]) -> bool:
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as zipped:
            return _MANIFEST in zipped.namelist()
    except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def manifest(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The "format", "library" and "kind", without reading any array."""
    with _opened(path) as zipped:
        found = _manifest(zipped)
        return {key: found[key] for key in ("format", "library", "kind")}


def read(path: str | os.PathLike[str], limit: int = LIMIT) -> tuple[str, dict[str, Any]]:
    """The kind and the content. Tuples come back as lists."""
    with _opened(path) as zipped:
        return _read(zipped, path, limit)


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as zipped:
            yield zipped
    except MpsError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise FormatError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # zipfile, zlib, json and NumPy raise all sorts for a damaged file
        raise FormatError(
            f"{path} is damaged, or is not a file that mpsdsl saved ({error})"
        ) from error


def _manifest(zipped: zipfile.ZipFile) -> Any:
    with zipped.open(_MANIFEST) as stream:
        return json.loads(stream.read(_MOST_MANIFEST_BYTES))


def _read(zipped: zipfile.ZipFile, path: Any, limit: int) -> tuple[str, dict[str, Any]]:
    claimed = sum(member.file_size for member in zipped.infolist())
    if claimed > limit:
        raise FormatError(
            f"{path} claims to hold {claimed:,} bytes, above the limit of {limit:,}; "
            "if that is right, raise limit="
        )
    manifest = _manifest(zipped)
    if manifest["format"] > VERSION:
        raise FormatError(
            f"{path} has format {manifest['format']}, from mpsdsl {manifest['library']}; this "
            f"version reads up to format {VERSION}, so upgrade it"
        )
    unread = set(zipped.namelist())

    def array(member: str) -> np.ndarray:
        unread.remove(member)
        with zipped.open(member) as stream:
            first = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                stream
            )
            if (
                math.prod(shape) * dtype.itemsize
                != zipped.getinfo(member).file_size - stream.tell()
            ):
                raise ValueError(f"the header of {member} disagrees with its size")
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)

    def restore(value: Any) -> Any:
        if isinstance(value, list):
            return [restore(x) for x in value]
        if not isinstance(value, dict):
            return value
        if "$array" in value:
            return array(value["$array"])
        if "$float" in value:
            return float(value["$float"])
        return {key.removeprefix("$"): restore(x) for key, x in value.items()}

    return str(manifest["kind"]), dict(restore(manifest["content"]))
