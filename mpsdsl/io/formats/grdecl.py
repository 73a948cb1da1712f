"""Eclipse GRDECL: keywords, each with numbers up to a slash. z is depth, and layer 0 the top.

resdata does not open a grid that is given by DX, DY, DZ and TOPS. A geometry has millions of
numbers, so they are parsed a block at a time.
"""

import contextlib
import dataclasses
import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.io.raster import Maps, Raster, geometry, punched, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation, units
from mpsdsl.io.text.kinds import facies_rank
from mpsdsl.io.text.names import write_legend

_SIZES = ("SPECGRID", "DIMENS")
_SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
_SKIPS = ("SKIP", "SKIP100", "SKIP300")
_CONTROLS = (
    *(*_SECTIONS, *_SKIPS, "ENDSKIP", "END", "ENDINC", "ENDBOX", "ECHO", "NOECHO"),
    *("INCLUDE", "GRIDUNIT", "MAPUNITS"),
)
# Comments, and the separators and quotes that a spreadsheet adds.
_IGNORED = re.compile(r'--.*|[;"]|,(?!\d)')
_KEYWORD = re.compile(
    r'^[ \t;",]*(?!nan\b)(GRIDUNIT\b|MAPUNITS\b|[a-z](?:(?!--)[\w+-]){0,63}'
    r'(?=[ \t;",]*(?:$|--)|[ \t;",]+[-+.\d]))',
    re.IGNORECASE | re.MULTILINE,
)
_END = re.compile(r"(^|[\s\d])/[ \t]*$", re.MULTILINE)
_BLOCK = 2**19  # characters
_EDITS = (
    *("BOX", "EQUALS", "COPY", "ADD", "MULTIPLY", "OPERATE", "MINVALUE", "MAXVALUE", "COPYBOX"),
    *("EQUALREG", "COPYREG", "ADDREG", "MULTIREG", "OPERATER"),
)
_GEOMETRY = ("COORD", "ZCORN", "MAPAXES", "DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS")
_OTHER = (*_SIZES, *_GEOMETRY, "COORDSYS", "PINCH", "MINPV", "NNC", "FAULTS", "TITLE")
# A simulator's tables of rock and fluids, which on a small grid may have a number for each cell.
_TABLES = re.compile(
    r"ROCKTAB|DENSITY|EQUIL|TSTEP|PV[TDC][WOG]|PVCDO|S[WG](OF|FN)|SOF\d|R[SV]VD|.*DIMS"
)
# Keywords that we do not know have at most this many numbers, unless they are properties.
_MOST_OPTIONS = 8
_NO_VALUE, _LONGEST_KEYWORD, _PER_LINE = -9999, 8, 5
# A corner may be off by this fraction of a cell, since files round their coordinates.
_TOLERANCE = 0.02


def is_deck(source: Source) -> bool:
    head, tail = (_IGNORED.sub(" ", x) for x in (source.text[: 2**16], source.text[-(2**16) :]))
    sized = any(word.upper() in _SIZES for word in _KEYWORD.findall(head))
    return sized or bool(_KEYWORD.match(head.lstrip()) and _END.search(tail))


class Entry(NamedTuple):
    """Where a keyword stands, and the offsets of the text under it."""

    line: int
    section: str
    start: int
    end: int


class Deck:
    """The keywords that a simulator would heed."""

    def __init__(self, source: Source) -> None:
        self.source, self.entries, text = source, dict[str, Entry](), source.text
        matches = list(_KEYWORD.finditer(text))
        line, counted, section, skipping, previous = 1, 0, "", False, ""
        for match, end in zip(
            matches, [*(m.start() for m in matches[1:]), len(text)], strict=False
        ):
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            keyword = match[1].upper()
            if skipping or keyword in _SKIPS:
                skipping = keyword != "ENDSKIP"
            elif previous in ("GRIDUNIT", "MAPUNITS", "TITLE") and not self.head(previous).strip():
                # This word is what the last keyword says.
                self.entries[previous] = self.entries[previous]._replace(end=end)
            elif keyword in ("END", "ENDINC"):
                break
            else:
                section, previous = keyword if keyword in _SECTIONS else section, keyword
                # As in the simulator, a keyword that is given again replaces the earlier one.
                self.entries[keyword] = Entry(line, section, match.end(), end)

    def head(self, keyword: str) -> str:
        """The start of the text under a keyword."""
        return next((text for text, _ in self._texts(keyword) if text.strip()), "")[:1000]

    def unit(self, keyword: str) -> str | None:
        word = re.search(r"\w+", self.head(keyword)) if keyword in self.entries else None
        if word and units.spelled(word[0]) not in units.LENGTHS:
            cause = f"{keyword} has the unknown unit {word[0]!r}; expected METRES, FEET or CM"
            raise self.source.error(cause, self.entries[keyword].line)
        return units.spelled(word[0]) if word else None

    def numbers(self, keyword: str) -> np.ndarray:
        """The values, where "3*1" stands for three ones, and "3*" for three gaps."""
        return np.concatenate([np.repeat(*run) for run in self._runs(keyword, 1)])

    def ranges(self, keyword: str, parts: int, length: int) -> np.ndarray:
        """`[part, (least, most)]` for each `length` values; empty unless they fill the `parts`."""
        found, done = dict[int, np.ndarray](), 0
        # ZCORN has eight values for each cell.
        for values, counts in self._runs(keyword, 8):
            ends = done + np.cumsum(counts)
            starts, done = ends - counts, done + int(counts.sum())
            if not len(ends) or done > parts * length:
                continue
            for part in range(int(starts[0]) // length, -(-done // length)):
                first = np.searchsorted(ends, part * length, "right")
                some = values[first : np.searchsorted(starts, (part + 1) * length)]
                some = np.append(some, found.get(part, ()))
                found[part] = np.array([some.min(), some.max()])
        return np.reshape(list(found.values()) if done == parts * length else [], (-1, 2))

    def _texts(self, keyword: str) -> Iterator[tuple[str, bool]]:
        """Blocks of the text up to the slash, each with whether the slash has come."""
        _, _, start, end = self.entries[keyword]
        while start < end:
            stop = self.source.text.find("\n", start + _BLOCK, end) + 1 or end
            block, start = self.source.text[start:stop], stop
            if any(mark in block for mark in ("--", ";", '"', ",")):
                block = _IGNORED.sub(" ", block)
            text, slash, _ = block.partition("/")
            yield text, bool(slash)
            if slash:
                return

    def _runs(self, keyword: str, per_cell: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each block, its values and how often each is repeated."""
        line, total, closed = self.entries[keyword].line, 0, False
        for text, closed in self._texts(keyword):  # noqa: B007
            # A lone comma between digits is a decimal mark, and several in a word are separators.
            words = (text.replace(",", " ") if re.search(r",\S*,", text) else text).split()
            parsed = {word: self._repeated(word, keyword) for word in set(words)}
            pairs = list(map(parsed.__getitem__, words))
            counts = [count for count, _ in pairs]
            total += sum(counts)
            self.source.check_claim(total // per_cell, line=line)
            yield np.array([value for _, value in pairs], float), np.array(counts, int)
        if not closed:
            raise self.source.error(f"{keyword} has no closing slash, so it is cut short", line)

    def _repeated(self, word: str, keyword: str) -> tuple[int, float]:
        with contextlib.suppress(ValueError):
            if "_" not in word:
                return 1, float(word)
        count, star, value = word.rpartition("*")
        number = notation.loose_number(value)
        if number is None or (star and not re.fullmatch("[0-9]{1,18}", count)):
            cause = f"expected a number under {keyword}; got {word[:40]!r}"
            raise self.source.error(cause, self.entries[keyword].line)
        return int(count or 1), number


def read(source: Source, given: Grid | None) -> Raster:
    deck = Deck(source)
    if edit := next((keyword for keyword in _EDITS if keyword in deck.entries), None):
        raise source.error(
            f"{edit} edits its properties, which only a simulator can follow; export each "
            "property as one list of values",
            deck.entries[edit].line,
        )
    if "INCLUDE" in deck.entries:
        source.warn("the files that it includes were not read", deck.entries["INCLUDE"].line)
    grid = _sized(deck, given)
    shape = (grid.nz or 1, grid.ny, grid.nx)
    properties = _properties(deck, grid)
    inactive = properties.get("ACTNUM", np.ones(())) == 0
    if list(properties) == ["ACTNUM"]:
        inactive = np.zeros((), bool)
    else:
        properties.pop("ACTNUM", None)
    try:
        # Properties alone are in the order of the file that gave their grid.
        if given is None or not deck.entries.keys().isdisjoint(_GEOMETRY):
            grid = _placed(deck, shape)
        else:
            grid = dataclasses.replace(grid, _backwards=given._backwards)
    except _IrregularError as error:
        if given is None:
            raise source.error(
                f"{error}; to read its cells by their indices, pass grid=Grid({size_text(shape)})"
            ) from None
    order = tuple(slice(None, None, -1 if axis in grid._backwards else 1) for axis in "zyx")
    arrays = [punched(values, inactive).reshape(shape)[order] for values in properties.values()]
    return Raster(grid, list(properties), arrays, legends=re.findall("--.*", source.text[: 2**16]))


def _sized(deck: Deck, given: Grid | None) -> Grid:
    for keyword in _SIZES:
        if keyword in deck.entries:
            line, text = deck.entries[keyword].line, deck.head(keyword)
            if not (size := re.match(r"\s*" + r"([0-9]{1,18})\s+" * 2 + r"([0-9]{1,18})\b", text)):
                raise deck.source.error(f"expected nx ny nz under {keyword}", line)
            return stated_grid(deck.source, line, **geometry([*map(int, size.groups())]))
    if given is None:
        raise deck.source.error(
            "it has no SPECGRID to give its size; pass that as grid=Grid(nx=..., ny=..., nz=...)"
        )
    return given


def _placed(deck: Deck, shape: tuple[int, int, int]) -> Grid:
    """The file's own grid, in the unit of its map if it states one."""
    own, of_map = deck.unit("GRIDUNIT"), deck.unit("MAPUNITS")
    own = own or ("ft" if "FIELD" in deck.entries else "m" if "METRIC" in deck.entries else None)
    factor = units.ratio(own, of_map) if own and of_map else 1
    stated = {
        keyword: deck.ranges(keyword, 2 * shape[0], 4 * shape[1] * shape[2]) * factor
        if keyword == "ZCORN"
        else deck.numbers(keyword) * (1 if keyword == "MAPAXES" else factor)
        for keyword in _GEOMETRY
        if keyword in deck.entries
    }
    if "GRIDUNIT" in deck.entries and re.search(r"\bMAP\b", deck.head("GRIDUNIT")):
        stated.pop("MAPAXES", None)  # the coordinates are those of the map already
    if own not in (None, "m") and not of_map and stated.get("MAPAXES", np.zeros(0))[2:4].any():
        deck.source.warn(
            f"it has no MAPUNITS, so MAPAXES was taken to be in {own} as its cells are"
        )
    spacing, corner, backwards = _regular(stated, shape)
    fields = geometry(shape[::-1], spacing, corner)
    return stated_grid(deck.source, **fields, unit=own and (of_map or own), _backwards=backwards)


def _properties(deck: Deck, grid: Grid) -> dict[str, np.ndarray]:
    """The keywords that have a number for each cell."""
    found, tables = dict[str, np.ndarray](), dict[str, np.ndarray]()
    for keyword, entry in deck.entries.items():
        text = deck.head(keyword)
        if keyword in _OTHER or not re.match(r"\s*[-+.\d]", text):
            continue
        if len(text) < 200 and re.search("[a-df-z']{2}", text, re.IGNORECASE):
            continue  # options in words
        values = deck.numbers(keyword)
        # ROCK is a compressibility in a simulator's deck, but elsewhere it may hold the facies.
        table = _TABLES.fullmatch(keyword) or (keyword == "ROCK" and np.any(values % 1 > 0))
        if len(values) == grid.size:
            (tables if table else found)[keyword] = values
        elif (len(values) > _MOST_OPTIONS or facies_rank(keyword) or keyword.endswith("NUM")) and (
            not table and entry.section in ("", "GRID", "EDIT", "REGIONS")
        ):
            raise deck.source.error(
                f"{keyword} has {len(values)} values, but a grid of {size_text(grid.shape)} needs "
                f"{grid.size}; the size is wrong, or values are lost",
                entry.line,
            )
    # On a grid too large for that to be chance, such a keyword is a property after all.
    found |= tables if not found or grid.size > 100 else {}
    if not found and {"COORD", "ZCORN"} <= deck.entries.keys():
        deck.source.warn("it has only a geometry, so every cell was given the label 1")
        return {"ACTNUM": np.ones(grid.size)}
    if not found:
        raise deck.source.error(f"it has no property with a value for each of {grid.size} cells")
    return found


class _IrregularError(Exception):
    """The cells are not equal boxes along the map's axes. The message says why."""


def _regular(
    stated: dict[str, np.ndarray], shape: tuple[int, int, int]
) -> tuple[list[float], list[float], str]:
    """The cell sizes and the low corner along x, y and z, and the axes that run backwards.

    Args:
        stated: the numbers under those of `_GEOMETRY` that the file has. For ZCORN, the
            least and the greatest depth of each layer's top and base in turn.
    """
    if not all(np.all(np.abs(values) < 1e21) for values in stated.values()):
        raise _IrregularError("some of its coordinates are missing")
    x, y, z = _from_pillars(stated, shape) if "COORD" in stated else _from_sizes(stated, shape)
    if "MAPAXES" in stated:
        x, y = _on_map(stated["MAPAXES"], x, y)
    # Each has the edges of the cells along its first axis.
    fitted = [_evenly(np.swapaxes(x, 0, -1), "x"), _evenly(y, "y"), _evenly(z, "z")]
    backwards = "".join(axis for axis, (step, _) in zip("xyz", fitted, strict=True) if step < 0)
    return [abs(step) for step, _ in fitted], [low for _, low in fitted], backwards


def _from_pillars(stated: dict[str, np.ndarray], shape: tuple[int, int, int]) -> list[np.ndarray]:
    """x and y as `[j, end of the pillar, i]`, and z as `[k, corner]`."""
    (nz, ny, nx), pillars, depths = shape, stated["COORD"], stated.get("ZCORN", np.empty(0))
    if len(pillars) != 6 * (nx + 1) * (ny + 1) or len(depths) != 2 * nz:
        raise _IrregularError("COORD or ZCORN does not have the length that its size needs")
    x, y, _ = pillars.reshape(ny + 1, nx + 1, 2, 3).transpose(3, 0, 2, 1)
    tops, bases = depths.reshape(nz, 2, -1).transpose(1, 0, 2)
    return [x, y, np.hstack([np.vstack([tops, bases[-1:]]), np.vstack([tops[:1], bases])])]


def _from_sizes(stated: dict[str, np.ndarray], shape: tuple[int, int, int]) -> list[np.ndarray]:
    """As `_from_pillars`. Cells whose size is not stated have size 1."""
    edges = []
    for axis, count in zip("XYZ", shape[::-1], strict=True):
        sizes = stated.get(f"D{axis}", stated.get(f"D{axis}V", np.ones(1)))
        if not len(sizes) or np.ptp(sizes) > _TOLERANCE * abs(sizes[0]) / count:
            raise _IrregularError(f"its cells differ in size along {axis.lower()}")
        edges.append(np.arange(count + 1) * sizes[0])
    tops = stated.get("TOPS", np.zeros(1))[: shape[1] * shape[2]]
    return [*np.meshgrid(edges[0], edges[1]), edges[2][:, None] + tops]


def _on_map(axes: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """MAPAXES gives a point on the grid's y axis, its origin, and a point on its x axis."""
    if len(axes) != 6:
        raise _IrregularError("MAPAXES does not have six numbers")
    on_y, origin, on_x = axes.reshape(3, 2)
    lengths = [np.hypot(*(point - origin)) for point in (on_x, on_y)]
    if not all(lengths):
        return np.array([x, y])  # programs write zeros for "not set"
    moved = (
        x[..., None] * (on_x - origin) / lengths[0] + y[..., None] * (on_y - origin) / lengths[1]
    )
    return np.moveaxis(origin + moved, -1, 0)


def _evenly(edges: np.ndarray, axis: str) -> tuple[float, float]:
    """The signed step and the lowest edge, if all edges `[index, ...]` are evenly spaced."""
    edges = edges.reshape(len(edges), -1)
    if not edges.size:
        raise _IrregularError("TOPS has no values")
    first, last = edges[0, 0], edges[-1, 0]
    # Rounding keeps a step of 0.1 from becoming 0.09999999999999999.
    step = float(f"{(last - first) / (len(edges) - 1):.12g}")
    even = first + step * np.arange(len(edges))[:, None]
    if not step or np.abs(edges - even).max() > _TOLERANCE * abs(step):
        raise _IrregularError(
            f"its cells are not evenly spaced along {axis}: the grid is turned, folded or refined"
        )
    return step, float(min(first, last))


def write(file: BinaryIO, maps: Maps, *, rising: bool) -> None:
    """A corner-point grid and a property for each map. If `rising`, z is the elevation."""
    grid, order = maps.grid, slice(None, None, -1 if rising else 1)
    shape = (grid.nz or 1, grid.ny, grid.nx)
    top = -(grid.z0 + shape[0] * grid.dz) if rising else grid.z0
    levels = 0.0 + top + grid.dz * np.arange(shape[0] + 1)
    x, y = grid.x0 + grid.dx * np.arange(grid.nx + 1), grid.y0 + grid.dy * np.arange(grid.ny + 1)
    y, x, z = np.meshgrid(y, x, levels[[0, -1]], indexing="ij")
    pillars, depths = np.stack([x, y, z], axis=-1), np.repeat(levels, 2)[1:-1]

    def section(keyword: str, words: Iterable[str], per_line: int = _PER_LINE) -> None:
        words = list(words)
        rows = (" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line))
        file.write("\n".join([keyword, *rows, "/", "", ""]).encode())

    file.write(f"-- Written by mpsdsl\n-- {write_legend(maps.facies_names)}\n".encode())
    section("SPECGRID", map(str, (*shape[::-1], 1, "F")))
    section("COORD", map(repr, pillars.ravel().tolist()), 3)
    section("ZCORN", (f"{4 * grid.nx * grid.ny}*{depth!r}" for depth in depths.tolist()), 2)
    active = np.zeros(shape, bool)
    for values in maps.arrays:
        active |= ~np.isnan(values).reshape(shape)[order]
    section("ACTNUM", map(str, active.ravel().astype(int).tolist()), 40)
    keywords = _keywords(maps.names)
    for keyword, name, values, labels in zip(
        keywords, maps.names, maps.arrays, maps.labelled, strict=True
    ):
        cells = np.where(active, np.nan_to_num(values, nan=_NO_VALUE).reshape(shape)[order], 0)
        file.write(f"-- {ascii(name)[1:-1][:100]}\n".encode())
        numbers = cells.astype(int if labels else float).ravel().tolist()
        section(keyword, map(repr, numbers), 10 if labels else _PER_LINE)


def _keywords(names: list[str]) -> list[str]:
    """A distinct keyword of at most eight characters for each name, with its last number kept."""
    if reserved := [name for name in names if name.strip().upper() in (*_CONTROLS, *_SIZES)]:
        raise InputError(f"{reserved[0]!r} is a reserved word in GRDECL; choose another name")
    parts = [re.findall(r"[A-Z]+|[0-9]{1,6}", name.upper()) for name in names]
    width = max(len(words[-1]) if words and words[-1].isdecimal() else 0 for words in parts)
    keywords, taken = [], {*_OTHER, *_EDITS, *_CONTROLS, "ACTNUM", "NAN", "FIELD", "METRIC"}
    for words in parts:
        number = words.pop() if words and words[-1].isdecimal() else ""
        words = [word for word in words if word.isalpha()] or ["PROP"]
        # "probability_sand" becomes P_SAND, "probability_1" PROBABI1, and "facies_real1" FACIES1.
        stem = words[0] if number or len(words) == 1 else f"{words[0][0]}_{words[-1]}"
        keyword, copy = stem[: _LONGEST_KEYWORD - width * bool(number)] + number, 1
        while keyword in taken:
            copy += 1
            keyword = f"{stem[: _LONGEST_KEYWORD - len(str(copy)) - 1]}_{copy}"
        taken.add(keyword)
        keywords.append(keyword)
    return keywords
