"""Eclipse GRDECL: keywords, each with numbers up to a slash. z is depth, and layer 0 the top."""

import re
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.io.raster import Maps, Raster, geometry, punched, stated_grid
from mpsdsl.io.source import Source
from mpsdsl.io.text import legends, notation
from mpsdsl.io.text.names import facies_rank

from . import corner_points

_COMMENT = re.compile(r"--.*")
# Comments, and the separators and quotes that a spreadsheet adds.
_IGNORED = re.compile(r'--.*|[;"]|,(?!\d)')
_KEYWORD = re.compile(
    r"^[ \t]*(?!nan\b)([a-z][\w+-]{0,63})(?=[ \t]*$|[ \t]+[-+.\d])", re.IGNORECASE | re.MULTILINE
)
_END = re.compile(r"(^|[\s\d])/[ \t]*$", re.MULTILINE)
_SIZES = ("SPECGRID", "DIMENS")
_EDITS = ("BOX", "EQUALS", "COPY", "ADD", "MULTIPLY", "OPERATE", "EQUALREG", "MINVALUE", "MAXVALUE")
_OTHER = (*_SIZES, *corner_points.KEYWORDS, "COORDSYS", "PINCH", "MINPV", "NNC", "FAULTS", "TITLE")
# Keywords that we do not know have at most this many numbers, unless they are properties.
_MOST_OPTIONS = 8
_NO_VALUE, _LONGEST_KEYWORD, _PER_LINE = -9999, 8, 5


def is_grdecl(source: Source) -> bool:
    head, tail = (_IGNORED.sub(" ", x) for x in (source.text[: 2**16], source.text[-(2**16) :]))
    sized = any(word.upper() in _SIZES for word in _KEYWORD.findall(head))
    return sized or bool(_KEYWORD.match(head.lstrip()) and _END.search(tail))


class _Deck:
    """The text under each keyword, and the line on which the keyword stands."""

    def __init__(self, source: Source) -> None:
        self.source, self.entries = source, dict[str, tuple[int, str]]()
        text = _IGNORED.sub(" ", source.text)
        matches, line, counted = list(_KEYWORD.finditer(text)), 1, 0
        for match, end in zip(matches, [*(m.start() for m in matches[1:]), None], strict=True):
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            # As in the simulator, a keyword that is given again replaces the earlier one.
            self.entries[match[1].upper()] = line, text[match.end() : end]

    def numbers(self, keyword: str) -> np.ndarray:
        """The values, where "3*1" stands for three ones, and "3*" for three gaps."""
        line, text = self.entries[keyword]
        text, slash, _ = text.partition("/")
        if not slash:
            raise self.source.error(f"{keyword} has no closing slash, so it is cut short", line)
        # A lone comma between digits is a decimal mark, and several in a word are separators.
        words = (text.replace(",", " ") if re.search(r",\S*,", text) else text).split()
        parsed = {word: self._repeated(word, keyword) for word in set(words)}
        counts = [parsed[word][0] for word in words]
        # ZCORN has eight values for each cell.
        self.source.check_claim(sum(counts) // (8 if keyword == "ZCORN" else 1), line=line)
        return np.repeat(
            np.array([parsed[word][1] for word in words], float), np.array(counts, int)
        )

    def _repeated(self, word: str, keyword: str) -> tuple[int, float]:
        count, star, value = word.rpartition("*")
        number = notation.loose_number(value)
        if number is None or (star and not re.fullmatch("[0-9]{1,18}", count)):
            cause = f"expected a number under {keyword}; got {word[:40]!r}"
            raise self.source.error(cause, self.entries[keyword][0])
        return int(count or 1), number


def read(source: Source, given: Grid | None) -> Raster:
    deck = _Deck(source)
    if edit := next((keyword for keyword in _EDITS if keyword in deck.entries), None):
        raise source.error(
            f"{edit} edits its properties, which only a simulator can follow; export each "
            "property as one list of values",
            deck.entries[edit][0],
        )
    if "INCLUDE" in deck.entries:
        source.warn("the files that it includes were not read", deck.entries["INCLUDE"][0])
    grid = _sized(deck, given)
    shape = (grid.nz or 1, grid.ny, grid.nx)
    properties = _properties(deck, grid)
    inactive = properties.get("ACTNUM", np.ones(())) == 0
    if len(properties) > 1:
        properties.pop("ACTNUM", None)
    else:
        inactive = inactive & ("ACTNUM" not in properties)
    stated = {k: deck.numbers(k) for k in corner_points.KEYWORDS if k in deck.entries}
    if re.search(r"\bMAP\b", deck.entries.get("GRIDUNIT", (0, ""))[1]):
        stated.pop("MAPAXES", None)  # the coordinates are those of the map already
    try:
        spacing, corner, order = corner_points.regular(stated, shape)
        grid = stated_grid(source, **geometry(shape[::-1], spacing, corner))
    except corner_points.IrregularError as error:
        if given is None:
            raise source.error(
                f"{error}; to read its cells by their indices, pass grid=Grid({size_text(shape)})"
            ) from None
        order = (slice(None),)
    arrays = [punched(values, inactive).reshape(shape)[order] for values in properties.values()]
    return Raster(grid, list(properties), arrays, legends=_COMMENT.findall(source.text[: 2**16]))


def _sized(deck: _Deck, given: Grid | None) -> Grid:
    for keyword in _SIZES:
        if keyword in deck.entries:
            line, text = deck.entries[keyword]
            if not (size := re.match(r"\s*" + r"([0-9]{1,18})\s+" * 2 + r"([0-9]{1,18})\b", text)):
                raise deck.source.error(f"expected nx ny nz under {keyword}", line)
            return stated_grid(deck.source, line, **geometry([*map(int, size.groups())]))
    if given is None:
        raise deck.source.error(
            "it has no SPECGRID to give its size; pass that as grid=Grid(nx=..., ny=..., nz=...)"
        )
    return given


def _properties(deck: _Deck, grid: Grid) -> dict[str, np.ndarray]:
    """The keywords that have a number for each cell."""
    found = {}
    for keyword, (line, text) in deck.entries.items():
        if keyword in _OTHER or not re.match(r"\s*[-+.\d]", text):
            continue
        if len(text) < 200 and re.search("[a-df-z']{2}", text.partition("/")[0], re.IGNORECASE):
            continue  # options in words
        values = deck.numbers(keyword)
        if len(values) == grid.size:
            found[keyword] = values
        elif len(values) > _MOST_OPTIONS or facies_rank(keyword) or keyword.endswith("NUM"):
            raise deck.source.error(
                f"{keyword} has {len(values)} values, but a grid of {size_text(grid.shape)} needs "
                f"{grid.size}; the size is wrong, or values are lost",
                line,
            )
    if not found:
        raise deck.source.error(f"it has no property with a value for each of {grid.size} cells")
    return found


def write(file: BinaryIO, maps: Maps, *, rising: bool) -> None:
    """A corner-point grid and a property for each map. If `rising`, z is the elevation."""
    grid, order = maps.grid, slice(None, None, -1 if rising else 1)
    shape = (grid.nz or 1, grid.ny, grid.nx)
    top = -(grid.z0 + shape[0] * grid.dz) if rising else grid.z0
    pillars, depths = corner_points.of_grid(grid, top + 0.0)

    def section(keyword: str, words: Iterable[str], per_line: int = _PER_LINE) -> None:
        words = list(words)
        rows = (" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line))
        file.write("\n".join([keyword, *rows, "/", "", ""]).encode())

    file.write(f"-- Written by mpsdsl\n-- {legends.write(maps.facies_names)}\n".encode())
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
        section(
            keyword,
            map(repr, cells.astype(int if labels else float).ravel().tolist()),
            10 if labels else _PER_LINE,
        )


def _keywords(names: list[str]) -> list[str]:
    """A distinct keyword of at most eight characters for each name, with its last number kept."""
    parts = [re.findall(r"[A-Z]+|[0-9]{1,6}", name.upper()) for name in names]
    width = max(len(words[-1]) if words and words[-1].isdecimal() else 0 for words in parts)
    keywords, taken = [], {*_OTHER, *_EDITS, "ACTNUM", "INCLUDE", "GRIDUNIT", "NAN"}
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
