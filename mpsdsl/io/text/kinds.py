"""For each kind of survey, the columns of its table: their other names and their dimensions."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import units
from .names import VALIDITY, axis_of, axis_pattern


class Column(NamedTuple):
    """What a column may be called, and measured in.

    Attributes:
        names: a pattern for the letters and digits of its name, in lower case.
        dimensions: a unit of each dimension that it may have.
    """

    names: str
    dimensions: tuple[str, ...] = ()


Kind = Mapping[str, Column]


def _positions(owners: Mapping[str, str]) -> dict[str, Column]:
    """The columns of x, y and z for each owner, whose name stands before or after the axis."""
    axes = {"x": axis_pattern("x"), "y": axis_pattern("y")}
    axes["z"] = f"{axis_pattern('z')}|{axis_pattern('height')}"
    return {
        owner + axis: Column(f"({names})({words})|({words})({names})", ("m",))
        for owner, names in owners.items()
        for axis, words in axes.items()
    }


PICKS: Kind = {
    **_positions(
        {
            "s": "s|src|sou|source|shot|tx|transmitter|emitter",
            "r": "r|rec|rcv|recv|receiver|g|geophone|rx",
        }
    ),
    "sigma": Column(".*(sigma|std|uncert|err|noise|deviation).*|sd", ("s", "%")),
    "time": Column(
        r".*time.*|(t|tt|tobs|dobs|pick|firstarrival|arrival)(in)?([mnuμ]?s|\w*sec(onds)?)?", ("s",)
    ),
    "valid": Column(VALIDITY),
}

# pyGIMLi numbers the sensors.
SGT: Kind = {
    "s": Column("s|shot"),
    "g": Column("g|geophone"),
    "time": Column("t|time", ("s",)),
    "sigma": Column("err(or)?|std", ("s", "%")),
    "valid": Column("valid"),
}

# The list at the top of pyGIMLi's and BERT's files.
SENSORS: Kind = {
    "x": Column("x", ("m",)),
    "y": Column("y", ("m",)),
    "z": Column("z|h|height|elev(ation)?", ("m",)),
}

DRAWDOWNS: Kind = {
    **_positions(
        {
            "p": "(p|pump|pumped|pumping|pw)(well)?",
            "o": "(o|obs|observed|observation|ow|piezometer)(well)?",
        }
    ),
    "drawdown": Column("s|dd|drawdowns?", ("m",)),
    # A section's rate may be given for each unit of its thickness.
    "rate": Column(
        "q|(pump|pumping|flow|discharge|extraction|abstraction)(rates?)?|rates?|yield",
        ("m3/s", "m2/s"),
    ),
    "time": Column("t|.*time.*|elapsed.*|duration|sec(ond)?s?|min(ute)?s?|hours?|days?", ("s",)),
}

# The names that tables of readings and BERT's files share.
_ELECTRODES = {"a": "a|c1", "b": "b|c2", "m": "m|p1", "n": "n|p2"}
_APPARENT = "r(ho?|o)?(a|app)|rs|app(arent)?(r|res|resistivity)?|resistivity|ρa?"
_RESISTANCE = "r|resistance|[uv]i"
_DEVIATION = "std|stdev|sd|uncertainty"
_ERROR = "(rel(ative)?|r|rhoa)?err(or)?"
READINGS: Kind = {
    "rhoa": Column(f"{_APPARENT}|rho", ("ohm m",)),
    "r": Column(_RESISTANCE, ("ohm",)),
    "u": Column("u|d?v|vp|vmn|voltage", ("V",)),
    "i": Column("i|in|iab|current", ("A",)),
    "k": Column("k|geom(etric)?factor", ("m",)),
    "err": Column(_ERROR, ("%", "ohm", "ohm m")),
    "std": Column(_DEVIATION, ("%", "ohm", "ohm m")),
    "valid": Column(VALIDITY),
    **{electrode: Column(names, ("m",)) for electrode, names in _ELECTRODES.items()},
    **_positions(_ELECTRODES),
}

# In this format `rho` is a resistance, and `std` a fraction.
BERT: Kind = {
    **READINGS,
    "rhoa": Column(_APPARENT, ("ohm m",)),
    "r": Column(f"{_RESISTANCE}|rho|z", ("ohm",)),
    "err": Column(f"{_ERROR}|{_DEVIATION}", ("%", "ohm", "ohm m")),
}


def role_and_unit(name: str, kind: Kind) -> tuple[str | None, str]:
    """The key of the column that this is a name of, or None; and the unit that it states, or ""."""
    name = unicodedata.normalize("NFKC", name[:200])
    bare = re.sub(r"[(\[].*?[)\]]", "", name).strip()
    if role := _role(bare, kind):
        return role, units.bracketed(name) or ("%" if "%" in bare else "")
    # After a slash stands a unit. After a space it may be any word, as in "rhoa fitted".
    for gap in reversed(list(re.finditer(r"/|[\s_]+(in[\s_])?", bare))):
        role, rest = _role(bare[: gap.start()], kind), bare[gap.end() :]
        if role and (unit := rest if gap[0] == "/" else as_unit(rest, kind[role])):
            return role, unit
    return None, ""


def _role(name: str, kind: Kind) -> str | None:
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).lower())
    return next((role for role, x in kind.items() if re.fullmatch(x.names, letters)), None)


def as_unit(words: str, column: Column) -> str:
    """The words as a unit that the column may have, or "". "_" may be a space or a slash."""
    ways = words.replace("_", " "), words.replace("_", "/")
    return next((x for x in ways if dimension_of(x, column)), "")


def dimension_of(unit: str, column: Column) -> str | None:
    return next((x for x in column.dimensions if units.factor(unit, x)), None)


def roles_of(names: Sequence[str], kind: Kind) -> list[str | None]:
    return [role_and_unit(name, kind)[0] for name in names]


def names_picks(names: Sequence[str]) -> bool:
    roles = set(roles_of(names, PICKS))
    return {"sx", "rx"} <= roles or {"sz", "rz"} <= roles


def names_drawdowns(names: Sequence[str]) -> bool:
    return {"px", "ox", "drawdown"} <= set(roles_of(names, DRAWDOWNS))


def names_readings(names: Sequence[str]) -> bool:
    roles = set(roles_of(names, READINGS))
    return bool(({"a", "m"} <= roles or {"ax", "mx"} <= roles) and roles & {"rhoa", "r", "u"})


def is_coordinate(name: str) -> bool:
    return axis_of(name) in ("x", "y") or role_and_unit(name, PICKS)[0] in ("sx", "rx")


def names_columns(line: str) -> bool:
    """Whether a line that was taken for a title seems to name coordinates."""
    roles = {axis_of(x) or role_and_unit(x, PICKS)[0] for x in re.findall(r"\w+", line)}
    return len(roles - {None, "time", "sigma", "valid"}) >= 2
