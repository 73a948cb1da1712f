"""SGeMS binary grids and point sets, which Qt's data stream writes big-endian."""

import numpy as np

from mpsdsl.io.raster import Raster, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text.table import Table, array_table


class _Stream:
    def __init__(self, source: Source) -> None:
        self.source, self.offset = source, 4  # past the signature

    def array(self, dtype: str, count: int) -> np.ndarray:
        self.source.check_claim(count)
        end = self.offset + count * np.dtype(dtype).itemsize
        if end > len(self.source.data):
            raise self.source.error(
                f"it is cut short: it has {len(self.source.data)} bytes and needs at least {end}"
            )
        start, self.offset = self.offset, end
        return np.frombuffer(self.source.data, dtype, count, start)

    def count(self) -> int:
        return int(self.array(">u4", 1)[0])

    def string(self) -> str:
        return self.array("u1", self.count()).tobytes().rstrip(b"\0").decode(errors="replace")

    def triple(self) -> list[float]:
        # Going through text turns the 32-bit float nearest to 0.1 into 0.1, not 0.10000000149.
        return [float(str(number)) for number in self.array(">f4", 3)]

    def start(self, wanted: str) -> None:
        if (found := self.string()) != wanted:
            raise self.source.error(
                f"it holds an SGeMS {found[:40]!r}, not a {wanted!r}; export it as GSLIB"
            )
        self.string()  # the object's name
        if (version := self.count()) != 100:
            raise self.source.error(
                f"it has SGeMS format version {version}, and only 100 is read; export it as GSLIB"
            )

    def names(self) -> list[str]:
        return [self.string() for _ in range(self.count())]


def read(source: Source) -> Raster:
    stream = _Stream(source)
    stream.start("Cgrid")
    size = stream.array(">u4", 3).tolist()
    grid = stated_grid(source, **geometry(size, stream.triple(), stream.triple(), centred=True))
    names = stream.names()
    if not names:
        raise source.error("its grid has no property")
    return Raster(grid, names, [stream.array(">f4", grid.size) for _ in names])


def read_point_set(source: Source) -> Table:
    stream = _Stream(source)
    stream.start("Point_set")
    count, names = stream.count(), stream.names()
    points = stream.array(">f4", 3 * count).reshape(count, 3)
    columns = np.column_stack([points, *(stream.array(">f4", count) for _ in names)])
    return array_table(source, columns, ["x", "y", "z", *names])
