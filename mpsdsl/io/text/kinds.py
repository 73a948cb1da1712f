"""For each kind of table, its columns: their other names and their dimensions."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import units


class Column(NamedTuple):
    """What a column may be called, and measured in.

    Attributes:
        names: a pattern for the letters and digits of its name, in lower case.
        dimensions: a unit of each dimension that it may have.
    """

    names: str
    dimensions: tuple[str, ...] = ()


Kind = Mapping[str, Column]


# Words that may go with any axis.
_FILLER = "loc(ation)?|coord(inate)?s?|pos(ition)?|utm|cent(er|re)|k?m|ft|point"
# Further such words. A name with one of them yields to a name without.
_QUALIFIER = (
    rf"({_FILLER}|c|collar|pt|mid|cell|well(head)?|(bore|drill)?hole|bh|dh|sample|map|world"
    r"|local|global|(utm|wgs|etrs|nad|lv|epsg)\d{1,5}[ns]?)*"
)
# The true vertical depth below sea level.
_SUBSEA = "tvd(ss|m?sl)|sstvd|subsea|bsl|below(mean)?sea"
# The true vertical depth below the top of the well.
_TVD = "tvd(r?kb|b?rt|df|gl)?|dver|trueverticaldepth"
# The depth along the well.
_MEASURED = "(depth)?md(r?kb|b?rt|df)?|measureddepth|dept"
# What a vertical coordinate's name contains, for each way of counting it.
VERTICALS = {
    "tvdss": _SUBSEA,
    "elevation": r"elev|height|alt|am?sl|(^|top|base|from|to|collar)rl|rl$|aod|mnap|ahd$",
    "tvd": _TVD,
    "depth": "dept|md|mbg|bg[ls]",
    "z": "z",
}
# The usual names of each axis, and the rarer ones.
_AXES = {
    "x": ("x|east(ing)?|lon(g|gitude)?", "x?utme|xeast(ing)?"),
    "y": ("y|north(ing)?|lat(itude)?", "y?utmn|ynorth(ing)?"),
    "z": ("z", "z"),
    "height": (
        "depth?|elev(ation)?|height|alt(itude)?|tvd(ss)?",
        f"(z|depth|tvd)?m?({_SUBSEA}|{_TVD})(depth|tvd)?|{_MEASURED}|rl|m?am?sl|mbg[ls]|"
        "depth(below.*|m?bg[ls])|z(depth|elev(ation)?)|elev(ation)?(above.*|m?am?sl)",
    ),
}
PLAIN_AXES: Kind = {
    axis: Column(f"({_FILLER})*({usual})({_FILLER})*", ("m",)) for axis, (usual, _) in _AXES.items()
}
AXES: Kind = {
    axis: Column(f"{_QUALIFIER}({usual}|{rarer}){_QUALIFIER}", ("m",))
    for axis, (usual, rarer) in _AXES.items()
}

_NUMBERED = "(id(ent(ifier)?)?|n[or]?|num(ber)?|name|index|code|label)?"
_WELL = "well(bore)?|(bore|drill)?hole|boring|bore|bh|dh|cpt|location|loca|site|station"
POINTS: Kind = {
    **AXES,
    "well": Column(f"({_WELL}){_NUMBERED}|uwi|api"),
    "identifier": Column(
        rf"unnamed\d*|fid|(sample|point|row|object){_NUMBERED}|(id|n[or]?|num(ber)?|name|index)?"
    ),
    "placeholder": Column(r"(col(umn)?|v|var(iable)?|field|unnamed)?\d*(unknown)?"),
    "remark": Column("(note|remark|comment|desc(r|ription)?|date|source|operator|status)s?"),
    "valid": Column(
        "(is)?(valid(ity)?|used?|ok|good|keep|included?|enabled?|accept(ed)?|active)(flag)?"
    ),
    "invalid": Column(
        "(is)?(invalid|bad|skip|reject(ed)?|excluded?|ignored?|disabled?|muted?)(flag)?"
    ),
    # These three may hold the facies, from the least surely to the most.
    "class": Column(
        "(cat(egory)?|class|code|label|type|unit|formation|strat(igraphy)?)(name|code)?"
    ),
    "rock": Column(
        "(rock|soil|sediment|material|geol(ogy)?|uscs)(type|class|unit)?(name|code|id)?"
    ),
    "facies": Column(".*facies.*|fac|lith(o|ology|otype)?(type|class|unit|log)?(name|code|id|no)?"),
    "ground": Column("(surf|d[et]m|[kc]ot[ea]|terr[ae]|ground(?!w)|topo|ho?e?he|niv).*", ("m",)),
}
_VALIDITY = f"{POINTS['valid'].names}|{POINTS['invalid'].names}"

# What places a log, a collar or a station. Their other columns are those of `POINTS`.
_LEVEL = f"({'|'.join(VERTICALS.values())}|h|ation|m|ft|r?kb|of|interval|layer|bed)*"
WELLS: Kind = {
    "from": Column(f"{_LEVEL}(from|top|start|upper){_LEVEL}", ("m",)),
    "to": Column(f"{_LEVEL}(to|base|bottom|bot|btm|end|lower){_LEVEL}", ("m",)),
    "collar": Column(
        "(collar|ground|surface|kb|gl)(level|elev(ation)?|rl|z)|(z|rl|elev)collar|[er]?kb|e?gl"
        "|elev(ation)?of.*|toc(elev(ation)?)?",
        ("m",),
    ),
    "thickness": Column("thick(ness)?", ("m",)),
    "md": Column(_MEASURED, ("m",)),
    "dip": Column("(collar|hole)?dip(deg)?", ("degree",)),
    "inclination": Column("(hole)?(inc(l|lination)?|devi?)(deg)?|hdev", ("degree",)),
    "azimuth": Column("(collar|hole|h)?az(i|m|im|imuth)?(deg|grid|gn)?|bearing|brg", ("degree",)),
    "east offset": Column("ew|(x|e|east|ew)(off(set)?|disp)|(offset|disp)(x|e|east|ew)", ("m",)),
    "north offset": Column("ns|(y|n|north|ns)(off(set)?|disp)|(offset|disp)(y|n|north|ns)", ("m",)),
    **AXES,
}


def _positions(owners: Mapping[str, str]) -> dict[str, Column]:
    """The columns of x, y and z for each owner, whose name stands before or after the axis."""
    axes = {"x": AXES["x"].names, "y": AXES["y"].names}
    axes["z"] = f"{AXES['z'].names}|{AXES['height'].names}"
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
    "valid": Column(_VALIDITY),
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
    "valid": Column(_VALIDITY),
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


def letters_of(name: str) -> str:
    """A name without case, accents, punctuation, a unit of length, or anything in brackets."""
    name = unicodedata.normalize("NFKD", units.without_length(name[:200])).lower()
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", name)


def role_of(name: str, kind: Kind) -> str | None:
    """The key of the first column that this is a name of, whatever unit of length it states."""
    return _role(letters_of(name), kind)


def is_a(name: str, *roles: str) -> bool:
    """Whether this is a name of one of these columns of `POINTS`."""
    return any(re.fullmatch(POINTS[role].names, letters_of(name)) for role in roles)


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
    return role_of(name, AXES) in ("x", "y") or role_and_unit(name, PICKS)[0] in ("sx", "rx")


def names_columns(line: str) -> bool:
    """Whether a line that was taken for a title seems to name coordinates."""
    roles = {role_of(x, AXES) or role_and_unit(x, PICKS)[0] for x in re.findall(r"\w+", line)}
    return len(roles - {None, "time", "sigma", "valid"}) >= 2
