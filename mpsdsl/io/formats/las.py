"""Well logs in the Log ASCII Standard (LAS), versions 1.2 to 3.

`lasio.read` fails on the inclinometry of LAS 3, turns a well called 12E3 into 12000, and shifts the
curves if the header lacks one. It also takes twice as long. So it only splits the header's lines.
"""

import contextlib
import dataclasses
import re
from typing import NamedTuple

import numpy as np

from mpsdsl.core.errors import FormatError
from mpsdsl.io.columns.declared import Length
from mpsdsl.io.raster import MISSING_CODES
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation, units
from mpsdsl.io.text.kinds import AXES, facies_rank, log_role, role_of
from mpsdsl.io.text.table import Body, Table, read_rows

_TITLE = re.compile(
    r'^[ \t"]*~[ \t]*(\w*)(\[\d+\])?[^|\n]*(?:\|[ \t]*(\w+(?:\[\d+\])?))?.*\n?', re.M
)
_SINGLE_QUOTED = re.compile(r"(?<![^\s,])'([^'\n]*)'(?![^\s,])")
# In columns of fixed width, a minus sign may take the place of the space. So may a digit, and
# then both numbers are lost.
_RUN_ON, _MERGED = re.compile(r"(\.\d+)(?=-\d+\.)"), re.compile(r"(?<!\S)-?\d+\.\d{4,}\.\d+")
_POSITION = {
    "x": ("X", "XCOORD", "XWELL", "XLOC", "X_COORD", "EAST", "EASTING", "UTMX", "UTME"),
    "y": ("Y", "YCOORD", "YWELL", "YLOC", "Y_COORD", "NORTH", "NORTHING", "UTMY", "UTMN"),
}
# The levels from which depths may count, by how LMF or PDAT names them, with their elevations.
_LEVELS = {
    "KB|KELLY": ("EKB", "KB", "RKB"),
    "DF|FLOOR|^B?RT|ROTARY": ("EDF", "DF", "ERT"),
    "^GL|GROUND|SURFACE": ("EGL", "GL"),
}
_USUAL = ("EKB", "KB", "RKB", "EDF", "DF", "ERT", "ELEV", "EGL", "GL")
_WITH_UNIT = re.compile(r"(-?\d[\d.,]*) ?(m|ft|feet|')", re.IGNORECASE)
_ROUNDING = 0.5  # by which two statements of one elevation may differ


class _Section(NamedTuple):
    """A title in capitals, the title of the section that defines its columns, and its text."""

    title: str
    defined_by: str
    body: Body


class Item(NamedTuple):
    name: str
    unit: str
    value: str
    description: str


def items(body: Body, section: str) -> list[Item]:
    """The lines of a section. lasio splits each, and the value stays text, as a name must."""
    from lasio.reader import read_header_line

    found = []
    for _, line in body.lines():
        with contextlib.suppress(AttributeError):  # raised for a line of free text
            parts = read_header_line(notation.bare(line)[:500], section_name=section)
            name, unit, value = parts["name"].upper().strip(". "), parts["unit"], parts["value"]
            if unit in ("0.1", ".1", "1") and value.lower().startswith("in"):
                unit += "in"
            if name != "WELL" and (said := _WITH_UNIT.fullmatch(value)):
                value, unit = said[1], said[2].replace("'", "ft")
            unit = unit if re.search(r"[^\W\d_]", unit) else ""
            found.append(Item(name, unit.strip(".[]()"), value.strip('"'), parts["descr"]))
    return found


class Header:
    """The items of the sections ~Version, ~Well and ~Parameter."""

    def __init__(self, sections: dict[str, Body]) -> None:
        self.source = next(iter(sections.values())).source
        self.other = sections["O"].text if "O" in sections else ""
        self.items: dict[str, Item] = {}
        for title, kind in (("V", "Version"), ("P", "Parameter"), ("W", "Well")):
            old = title == "W" and self.text("VERS").startswith("1")
            for item in items(sections[title], kind) if title in sections else ():
                # Version 1.2 puts most values of ~Well after the colon.
                swapped = old and item.name not in ("STRT", "STOP", "STEP", "NULL")
                if swapped and not notation.is_number(item.value):
                    item = item._replace(value=item.description)
                if item.value or item.name not in self.items:
                    self.items[item.name] = item
        self.null = notation.loose_number(self.text("NULL"))
        self.gaps = (self.null, *MISSING_CODES)

    def text(self, key: str) -> str:
        return self.items[key].value.upper() if key in self.items else ""

    def number(self, key: str) -> float:
        """An item's value, or 0 if it has none. Programs also write 0 where nothing was entered."""
        value = notation.loose_number(self.text(key))
        return 0 if not value or not np.isfinite(value) or value in self.gaps else value

    def depth_unit(self, own: str) -> str:
        """That of the depths' own curve, or else that of their range."""
        stated = (self.items[key].unit for key in ("STRT", "STOP", "STEP") if key in self.items)
        return own or next(filter(None, stated), "")

    def constants(self, depth_unit: str) -> list[tuple[str, str, str]]:
        """The name, unit and value of each fact that places the well."""
        names = (self.items[key].value for key in ("WELL", "UWI", "API") if key in self.items)
        found = [("well", "", name) for name in names if name][:1]
        keys = {}
        for axis, words in _POSITION.items():
            zeros = [key for key in words if re.fullmatch("[0.]+", self.text(key))]
            if given := [*filter(self.number, words), *zeros]:
                keys[axis] = given[0]
        if "x" in keys and any(map(self.number, keys.values())):
            for axis, key in keys.items():
                found.append((f"collar {axis} ({key})", self.items[key].unit, self.text(key)))
        if datum := self._datum(depth_unit):
            found.append((f"collar elevation ({datum.title})", datum.unit or "", str(datum.values)))
        return found

    def levels(self, depth_unit: str) -> tuple[float, float]:
        """In metres above the sea: where the depths count from, and the ground or the sea bed."""
        datum = self._datum(depth_unit)
        height = float(datum.to("m")) if datum else 0.0
        if not (key := next(filter(self.number, ("EGL", "GL", "WD", "WDEP")), None)):
            return height, height
        level = self.number(key) * (units.factor(self.items[key].unit or depth_unit, "m") or 1)
        return height, -abs(level) if key.startswith("W") else level

    def _datum(self, depth_unit: str) -> Length | None:
        """The elevation from which the depths count."""

        def first(keys: tuple[str, ...]) -> Length | None:
            if not (key := next((key for key in keys if self.number(key)), None)):
                return None
            unit = self.items[key].unit or depth_unit
            if unit and units.spelled(unit) not in units.LENGTHS:
                raise self.source.error(
                    f"{key} has the unit {unit[:20]!r}, which is no known length"
                )
            return Length(np.array(self.number(key)), key, units.spelled(unit))

        def level(words: str) -> Length | None:
            words = re.sub(r"[\W_]", "", words)
            if re.search("^M?SL$|SEALEVEL", words):
                return Length(np.array(0.0), "sea level", units.spelled(depth_unit))
            return next((first(x) for key, x in _LEVELS.items() if re.search(key, words)), None)

        reference = self.text("LMF") or self.text("DREF")
        named, above = level(reference), first(("APD",))
        # The permanent datum is a level that outlasts the rig, and APD the height above it.
        permanent = first(("EPD",)) or level(self.text("PDAT"))
        if stated := first(("EREF", "ELZ")):
            return stated
        if permanent and above:
            total = permanent.to(above.unit) + above.values
            other = named or first(_USUAL[:-2])
            # Some loggers write the rig's height in place of its elevation.
            meant = np.array([total, above.values])
            if other and np.abs(other.to(above.unit) - meant).min() > _ROUNDING:
                self.source.warn(
                    f"{permanent.title} + APD is {total:g}, but {other.title} is {other.values:g}; "
                    "the sum was used, and an elevation in collars= would replace it"
                )
            return Length(total, f"{permanent.title} + APD", above.unit)
        if named or (permanent and reference and reference == self.text("PDAT")):
            return named or permanent
        usual = first(_USUAL)
        if usual and re.search("[A-Z]", reference) and usual.title != "ELEV":
            self.source.warn(
                f"its depths count from {reference}, whose elevation it does not give, so "
                f"{usual.title} was used; an elevation in collars= would replace it"
            )
        return usual


def is_las(source: Source) -> bool:
    letters = {match[1][:1].upper() for match in _TITLE.finditer(source.text[: 2**18])}
    return len(letters & set("VWC")) > 1


def header_of(source: Source) -> Header:
    return Header({x.title: x.body for x in _sections(source) if not x.defined_by})


def read(source: Source, variable: object = None) -> list[Table]:
    """The rows that hold the `variable` or else the facies, and any deviation survey.

    Each table has constant columns for what the header says of the well's name and position.
    """
    sections, header = _sections(source), header_of(source)
    curves = {x.title: items(x.body, "Curves") for x in sections if _defines(x.title)}
    filled = [x for x in sections if curves.get(x.defined_by) and x.body.sample()]
    surveys = [x for x in filled if x.title.startswith("INCL")]
    logs = [x for x in filled if x not in surveys] or surveys
    if not logs:
        raise source.error("it has no curves, or no rows under ~A, so it is cut short")

    def promise(section: _Section) -> tuple[bool, ...]:
        own, main = curves[section.defined_by], section.defined_by == "C"
        wanted = str(variable).upper() in (x.name for x in own)
        facies = any(facies_rank(x.name, x.description) for x in own)
        return wanted, main and facies, section.title.startswith("LITH"), facies, main

    best = max(logs, key=promise)
    chosen = [x for x in filled if x.defined_by == best.defined_by or x in surveys]
    return [_table(section, curves[section.defined_by], header) for section in chosen]


def _sections(source: Source) -> list[_Section]:
    """The main log's sections go by their letter. Others, of LAS 3, keep their whole title."""
    matches, sections, line, counted = list(_TITLE.finditer(source.text)), [], 1, 0
    for match, end in zip(matches, [*(m.start() for m in matches[1:]), None], strict=True):
        line, counted = line + source.text.count("\n", counted, match.end()), match.end()
        title, named = _title(match[1] + (match[2] or "")), _title(match[3] or "")
        defined_by = "C" if title == "A" else title.replace("_DATA", "_DEFINITION")
        if title == "A" or "_DATA" in title or (named and not _defines(title)):
            defined_by = named if _defines(named) else defined_by
        else:
            defined_by = ""
        sections.append(_Section(title, defined_by, Body(source, source.text[counted:end], line)))
    return sections


def _title(title: str) -> str:
    title = re.sub(r"\[1\]", "", title.upper())
    if main := re.fullmatch(r"LOG_(DEF|DATA|PARA)\w*", title):
        return {"DEF": "C", "DATA": "A", "PARA": "P"}[main[1]]
    own = re.match(r"(?!CURVE|WELL|VERS|ASCII)\w+_(DEF|DATA|PARA)|CORE|INCL|PERF", title)
    return title if own else title[:1]


def _defines(title: str) -> bool:
    return title == "C" or "_DEF" in title


def _table(section: _Section, curves: list[Item], header: Header) -> Table:
    main = section.defined_by == "C"
    names, units = _names(curves, main), [x.unit for x in curves]
    if main and role_of(names[0], AXES) in (None, "x", "y"):
        raise header.source.error(
            f"its rows follow {names[0]!r}, not depth; export it against depth"
        )
    depth_unit = header.depth_unit(units[0] if main else next(filter(None, units[:2]), ""))
    for index, name in enumerate(names):
        if (main and index == 0) or log_role(name) in ("md", "depth", "from", "to"):
            units[index] = units[index] or depth_unit
    body, described = _regular(section.body, header, len(names)), [x.description for x in curves]
    wrapped = {"YES": main or None, "NO": False}.get(header.text("WRAP"))
    try:
        table = read_rows(
            body, names, wrapped, titles=[(1, header.other)], units=units, descriptions=described
        )
    except FormatError as error:
        needed = f"Its rows need a value for each of the {len(names)} curves"
        raise FormatError(f"{error}. {needed}, unless it is cut short") from None
    table.values[table.values == header.null] = np.nan
    for index, cells in table.texts.items():
        nulls = {cell for cell in set(cells) if notation.loose_number(cell) == header.null}
        table.texts[index] = ["" if cell in nulls else cell for cell in cells]
    if main:
        _check_end(header.source, table.values[:, 0], header.number("STOP"))
    return table.with_constants(header.constants(depth_unit))


def _regular(body: Body, header: Header, width: int) -> Body:
    """The rows with their separator, double quotes, decimal points and spaces between numbers."""
    text = _SINGLE_QUOTED.sub(r'"\1"', body.text) if "'" in body.text else body.text
    text = _MERGED.sub("nan nan", _RUN_ON.sub(r"\1 ", text))
    stated = {"COMMA": ",", "TAB": "\t"}.get(header.text("DLM"), "")
    stated = stated if stated in "".join(body.sample()[:1]) else ""
    if header.text("WRAP") == "YES" and not stated:
        text, stated = text.replace(";", " ").replace(", ", " "), " "
    body = Body(body.source, text, body.first_line, stated).separated(width)
    if body.separator == ",":
        return body
    # LAS groups no thousands, so this is a decimal comma.
    text = re.sub(r"(?<=\d),(?=\d)", ".", text) if "," in text else text
    return dataclasses.replace(
        body, source=dataclasses.replace(body.source, decimal=None), text=text
    )


def _names(curves: list[Item], main: bool) -> list[str]:
    """The mnemonics. Repeated ones are numbered, and LAS 3's ends of intervals are spelled out."""
    names = [x.name for x in curves]
    for index, (name, _, _, description) in enumerate(curves):
        same = [i for i, x in enumerate(curves) if x.name == name]
        end = re.search(r"\b(top|base|bottom)\b.*depth|interval (top|base)", description.lower())
        if same[1:] and (index != same[0] or not log_role(name)):
            names[index] = f"{name}:{same.index(index) + 1}"
        elif not main and not log_role(name):
            by_name = re.fullmatch(r"(?:LITH?|CORE?|CUT|L)_?(T|TOP|B|BASE|BOT)", name)
            if word := by_name[1] if by_name else end and (end[1] or end[2]):
                names[index] = f"{'top' if word[0] in 'tT' else 'base'} depth ({name})"
    return names


def _check_end(source: Source, depths: np.ndarray, stop: float) -> None:
    step = depths[-1] - depths[-2] if len(depths) > 1 else np.nan
    if stop and (stop - depths[-1]) * step > step**2 / 2:
        source.warn(f"it ends at {depths[-1]:g} but STOP is {stop:g}, so it may be cut short")
