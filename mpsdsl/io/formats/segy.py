"""The headers of a SEG-Y file. Bytes are numbered from 1, as in the standard."""

import contextlib
import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core.extras import require
from mpsdsl.io.source import Source

_TEXT = 3200  # bytes in a text header
_FILE_HEADER = 3600  # bytes in the first text header and the binary header
TRACE_HEADER = 240  # bytes before each trace's samples
# The kind of trace by which revision 2 marks samples in depth.
_DEPTH_TRACE = 25
# How a text header says that the samples are in depth.
_IN_DEPTH = re.compile(
    r"\b(PSDM|DEPTH[ -](DOMAIN|MIGRAT\w+|SECTION|CONVER\w+|VOLUME|STACK|MIN|INTERVAL)|IN DEPTH"
    r"|(DOMAIN|AXIS)\W+DEPTH"
    r"|(SAMPLE (INTERVAL|RATE)|(VERTICAL|Z) UNITS?)[\W\d]+(M|MET[ER]+S|FE*T))\b"
)
# How it says that they are in time, as after a migration in depth they may be.
_IN_TIME = re.compile(r"\b(TWT|(IN|TO) TIME|TIME[ -]DOMAIN|DOMAIN\W+TIME)\b")


def is_segy(data: bytes) -> bool:
    """Whether a page of text is followed by a binary header with a known format of numbers."""
    if len(data) < _FILE_HEADER or 0 not in data[3224:3226] or not 0 < sum(data[3224:3226]) <= 16:
        return False
    pages = (data[:_TEXT].decode(code) for code in ("latin-1", "cp037"))
    return any(re.fullmatch("[ \0]*|C.*", page, re.DOTALL) for page in pages)


class File:
    """An open file. segyio decodes the traces, but reaches only the standard's header fields."""

    def __init__(self, source: Source, segy: Any, head: bytes, order: str) -> None:
        self.source, self.traces, self._head, self._order = source, segy.trace, head, order
        self.samples = len(segy.samples)
        start = _FILE_HEADER + _TEXT * segy.ext_headers
        rows = np.memmap(source.name, "u1", "r", start).reshape(segy.tracecount, -1)
        self._headers = np.array(rows[:, :TRACE_HEADER])
        self._starts = {*require("segyio", "seismic", "reading SEG-Y").tracefield.keys.values()}

    def field(self, byte: int) -> np.ndarray:
        """Each trace's number at this byte: of four bytes, unless the standard gives it two."""
        short = byte > TRACE_HEADER - 3 or {byte, byte + 2} <= self._starts
        cells = self._headers[:, byte - 1 : byte + (1 if short else 3)].copy()
        return cells.view(f"{self._order}i{cells.shape[1]}")[:, 0].astype(int)

    def interval(self) -> float:
        """Between samples, in milliseconds; 0 if the headers give none."""
        (extended,) = struct.unpack_from(f"{self._order}d", self._head, 3272)
        if _is_revision_2(self._head) and 0 < extended < np.inf:
            return extended / 1000
        # It is stored in microseconds, without a sign.
        (usual,) = struct.unpack_from(f"{self._order}H", self._head, 3216)
        return float(usual or self.field(117)[0] % 2**16) / 1000

    def is_in_depth(self) -> bool:
        text = " ".join(self._head[:_TEXT].decode(x) for x in ("latin-1", "cp037")).upper()
        said = _IN_DEPTH.search(text) and not _IN_TIME.search(text)
        return bool(said or np.any(self.field(29) == _DEPTH_TRACE))


def _is_revision_2(head: bytes) -> bool:
    return head[3500:3502] in (b"\2\0", b"\2\1", b"\0\2")


@contextlib.contextmanager
def opened(source: Source) -> Iterator[File]:
    segyio = require("segyio", "seismic", "reading SEG-Y")
    with source.decoding("SEG-Y"), warnings.catch_warnings():
        # segyio only warns of an unknown number format, and then guesses one.
        warnings.filterwarnings("error", "Unknown trace value format")
        with Path(source.name).open("rb") as file:
            head = file.read(_FILE_HEADER)
        order, endian = ("<", "little") if head[3224] else (">", "big")
        newer = source.error(
            "it is SEG-Y of revision 2, and either uses what that revision added, which is not "
            "read, or is cut short; export it as revision 1"
        )
        # segyio would take further trace headers for samples.
        if _is_revision_2(head) and any(head[3506:3510]):
            raise newer
        try:
            segy = segyio.open(source.name, ignore_geometry=True, endian=endian)
        except Exception as error:
            if _is_revision_2(head):
                raise newer from error
            raise
        with segy:
            yield File(source, segy, head, order)
