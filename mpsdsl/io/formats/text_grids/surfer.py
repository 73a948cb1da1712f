"""Surfer's ASCII grids (DSAA). Each node is a cell's centre, and the first row is the southern."""

import itertools
import re

from mpsdsl.io.raster import Raster, check_filled, geometry, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.rows import Body, read_values

_SIGNATURE = re.compile(r'^[ \t"]*DSAA[ \t,;"]*$', re.IGNORECASE | re.MULTILINE)


def is_surfer(source: Source) -> bool:
    return bool(_SIGNATURE.search(source.text[:1000]))


def read(source: Source) -> Raster:
    lines = itertools.dropwhile(
        lambda x: not _SIGNATURE.match(x[1]), notation.numbered_lines(source.text)
    )
    head = list(itertools.islice(lines, 1, 5))
    pairs = []
    for what, item in itertools.zip_longest(("nx ny", "x", "y", "the values"), head):
        if item is None:
            raise source.error("it ends within its header, so it is cut short")
        numbers = [notation.loose_number(word) for word in notation.header_words(item[1])]
        pairs.append([number for number in numbers if number is not None])
        if not len(numbers) == len(pairs[-1]) == 2:
            expected = what if what == "nx ny" else f"the lowest and highest of {what}"
            raise source.error(f"expected {expected}; got {item[1].strip()[:40]!r}", item[0])
    size = [int(n) if n.is_integer() else n for n in pairs[0]]
    spacing = [
        (b - a) / (n - 1) if n > 1 else 1 for (a, b), n in zip(pairs[1:3], size, strict=True)
    ]
    origin = [low for low, _ in pairs[1:3]]
    grid = stated_grid(source, head[0][0], **geometry(size, spacing, origin, centred=True))
    body = Body(source, source.text[head[-1][2] :], head[-1][0] + 1)
    values = read_values(body)
    check_filled(body, len(values), grid)
    # Surfer's blank, 1.70141e38, lies beyond the bound that always marks a gap.
    return Raster(grid, [""], [values])
