"""What the header of a LAS file says of its well: the name, the position and the datum."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from mpsdsl.io.columns.lengths import Length
from mpsdsl.io.raster import MISSING_CODES
from mpsdsl.io.text import notation, units
from mpsdsl.io.text.rows import Body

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

    def text(self, key: str) -> str:
        return self.items[key].value.upper() if key in self.items else ""

    def number(self, key: str) -> float:
        """An item's value, or 0 if it has none. Programs also write 0 where nothing was entered."""
        value = notation.loose_number(self.text(key))
        return (
            value
            if value and np.isfinite(value) and value not in (self.null, *MISSING_CODES)
            else 0
        )

    def depth_unit(self, own: str) -> str:
        """That of the depths' own curve, or else that of their range."""
        stated = (self.items[key].unit for key in ("STRT", "STOP", "STEP") if key in self.items)
        return own or next(filter(None, stated), "")

    def constants(self, depth_unit: str) -> list[tuple[str, str, str]]:
        """The name, unit and value of each fact that places the well."""
        names = (self.items[key].value for key in ("WELL", "UWI", "API") if key in self.items)
        found = [("well", "", name) for name in names if name][:1]
        keys = {
            axis: max(given, key=lambda key: bool(self.number(key)))
            for axis, words in _POSITION.items()
            if (
                given := [k for k in words if self.number(k) or re.fullmatch("[0.]+", self.text(k))]
            )
        }
        if "x" in keys and any(map(self.number, keys.values())):
            for axis, key in keys.items():
                found.append((f"collar {axis} ({key})", self.items[key].unit, self.text(key)))
        if datum := self._datum(depth_unit):
            found.append((f"collar elevation ({datum.title})", datum.unit or "", str(datum.values)))
        return found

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
            if (
                other
                and min(abs(other.to(above.unit) - x) for x in (total, above.values)) > _ROUNDING
            ):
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
