"""From a path to the files that it stands for: itself, or what an archive or a folder holds."""

import contextlib
import dataclasses
import gzip
import io
import itertools
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import FormatError, InputError

from .formats import workbook
from .source import Source

_GZIP, _ZIP = b"\x1f\x8b\x08", (b"PK\x03\x04", b"PK\x05\x06")
_SLICE_SUFFIXES = (".tif", ".tiff", ".png", ".pgm", ".ppm", ".pbm", ".bmp", ".jpg", ".jpeg")
_CLUTTER = re.compile(
    r"(^|/)(\.[^/.][^/]*|__MACOSX/.*|thumbs\.db|desktop\.ini|(readme|licen[cs]e)[^/]*)$", re.I
)
_DEEPEST = 3  # archives within archives
_CHUNK = 2**24
_HELD_UNCOUNTED = 2**28  # bytes of a gzip file that are kept before its full size is known


@contextlib.contextmanager
def opened(
    path: PathLike,
    member: str | None,
    limit: float,
    decimal: str | None = None,
    suffix: tuple[str, ...] = (),
) -> Iterator[list[Source]]:
    """One file, or the slices of a stack in order. A `MemoryError` becomes a `FormatError`.

    Args:
        suffix: if a folder or a zip holds files that end in one of these, all of them are given.
            So are all the sheets of a workbook.
    """
    if not isinstance(path, str | os.PathLike):
        raise FormatError(f"cannot read {path!r:.60}: it is no path")
    if member is not None:
        checks.instance("member", member, str, '"scan.tif"')
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    if isinstance(limit, float) and limit.is_integer():  # people write 1e10
        limit = int(limit)
    try:
        yield _sources(
            Source(str(path), b"", checks.whole("limit", limit), decimal), member, suffix
        )
    except MemoryError:
        raise FormatError(f"{path}: it is too large for the memory that is free") from None


def _sources(named: Source, member: str | None, suffix: tuple[str, ...]) -> list[Source]:
    try:
        path = Path(named.name).expanduser()
        if path.is_dir():
            names = [entry.name for entry in path.iterdir() if entry.is_file()]
            files, member = [path / name for name in _choose(named, names, member, suffix)], None
            sources = [dataclasses.replace(named, name=str(f), data=f.read_bytes()) for f in files]
        else:
            sources = [dataclasses.replace(named, data=path.read_bytes())]
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FormatError(f"cannot read {named.name}: {cause}") from error
    for _ in range(_DEEPEST):
        if len(sources) == 1 and sources[0].data.startswith(_GZIP):
            sources = [_gunzip(sources[0])]
        elif len(sources) == 1 and sources[0].data.startswith(_ZIP):
            sources, member = _unzip(sources[0], member, suffix), None
    if member is not None:
        raise InputError(
            f"member= is for zips and workbooks, and {named.name} is none; leave it out"
        )
    return sources


def _gunzip(source: Source) -> Source:
    """Unpack a gzip file within the limit.

    The size that it states wraps around at 4 GiB, so large contents are first counted without
    being kept, and then unpacked again.
    """
    stated = int.from_bytes(source.data[-4:], "little")
    # Deflate packs at most 1032 to 1. A larger size is stray bytes at the end of a file cut short.
    if stated <= 1032 * len(source.data):
        source.check_claim(stated, "bytes (or is cut short)")
    with source.decoding("a gzip archive"), gzip.open(io.BytesIO(source.data)) as file:
        size, held = 0, []
        while chunk := file.read(_CHUNK):
            size += len(chunk)
            source.check_claim(size, "bytes or more")
            if size <= _HELD_UNCOUNTED:
                held.append(chunk)
        if size > _HELD_UNCOUNTED:
            held.clear()
            file.seek(0)
            held.append(file.read(size))
    return dataclasses.replace(source, data=b"".join(held))


def _unzip(source: Source, member: str | None, suffix: tuple[str, ...]) -> list[Source]:
    with source.decoding("a zip archive"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        if "xl/workbook.xml" in entries and any("worksheets/" in name for name in entries):
            source.check_claim(sum(entry.file_size for entry in entries.values()), "bytes")
            return workbook.sheets(source, member, several=bool(suffix))
        if "[Content_Types].xml" in entries or "content.xml" in entries:
            raise source.error("it is an office document; save the sheet as CSV or .xlsx")
        chosen = [entries[name] for name in _choose(source, list(entries), member, suffix)]
        source.check_claim(sum(entry.file_size for entry in chosen), "bytes")
        sources = []
        for entry in chosen:
            if entry.flag_bits & 1:
                raise source.error("it is locked with a password; unpack it first")
            with archive.open(entry) as file:
                # Asking for a size keeps an entry that understates its own from filling memory.
                data = file.read(entry.file_size + 1)
            name = f"{source.name} ({entry.filename})"
            sources.append(dataclasses.replace(source, name=name, data=data))
        return sources


def _choose(
    source: Source, names: list[str], member: str | None, suffix: tuple[str, ...]
) -> list[str]:
    """The files to read among those of a folder or a zip."""
    useful = sorted(name for name in names if not _CLUTTER.search(name))
    if member is not None:
        short = [n for n in names if member in (PurePosixPath(n).name, PurePosixPath(n).stem)]
        chosen = [member] if member in names else short
        if len(chosen) == 1:
            return chosen
    elif len(useful) == 1:
        return useful
    elif suffix and (matching := [name for name in useful if name.lower().endswith(suffix)]):
        return matching
    elif slices := _slices(source, useful):
        return slices
    if not useful:
        raise source.error("it holds no data file")
    raise source.error(
        f"it holds {checks.listing(map(repr, useful))}; choose one with member=; got {member!r}"
    )


def _slices(source: Source, names: list[str]) -> list[str]:
    """Pictures whose names differ only in their last number, in the order of that number."""
    pictures = [name for name in names if name.lower().endswith(_SLICE_SUFFIXES)]
    matches = [re.fullmatch(r"(.*?)(\d{1,18})(\D*)", name, re.DOTALL) for name in pictures]
    parts = [match for match in matches if match]
    if len(parts) < max(2, len(pictures)) or len({(m[1], m[3].lower()) for m in parts}) > 1:
        return []
    ordered = sorted((int(match[2]), match[0]) for match in parts)
    pairs = list(itertools.pairwise(ordered))
    step = min(after[0] - before[0] for before, after in pairs)
    for before, after in pairs:
        if after[0] - before[0] != step or step == 0:
            raise source.error(
                f"its slices are not evenly numbered: {after[1]} follows {before[1]}; "
                "add the missing ones, or choose one with member="
            )
    return [name for _, name in ordered]
