"""For each kind of table, its columns: their other names and their dimensions."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mpsdsl.core import checks
from mpsdsl.io.source import Source

from . import units


class Column(NamedTuple):
    """What a column may be called, and measured in.

    Attributes:
        names: a pattern for the letters and digits of its name, in lower case.
        dimensions: a unit of each dimension that it may have.
        remarks: a pattern for what may stand in the unit's place, and changes no number.
    """

    names: str
    dimensions: tuple[str, ...] = ()
    remarks: str = ""


Kind = Mapping[str, Column]

# Any column that is read as a coordinate, whatever it is called. A two-way time stays as it is.
COORDINATE = Column(
    "",
    ("m",),
    r"[\W\d]*|none|unitless|(dec(imal)?.?)?deg(rees?)?|dd|cells?|pixels?|px|voxels?|index|utm|local"
    r"|grid|map|up|down|top|base|am?sl|b[gs][ls]|a?od|collar|ground|surface|[mun]?s(ec)?",
)
_IN_DEGREES = "d|d[eg].*|gra[du].*|none|unitless|true|grid|mag.*|[gmt]n|north|down|up|.*[^a-z%].*"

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
# What any table may have beside the columns of its kind.
ANY: Kind = {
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
    "ground": Column("(surf|d[et]m|[kc]ot[ea]|terr[ae]|ground(?!w)|topo|ho?e?he|niv).*"),
    "head": Column(".*(head|piezo|water(level|table)).*|[sg]?wl.*"),
    # Other lengths in the frame of the coordinates, if they state a unit of length.
    "level": Column(".*(level|stage|drawdown|elev|thick).*|h"),
    "electrode": Column(".*(label|electrode|takeout|peg).*|el(ec)?"),
    # It may strike rows out, but does not say whether 0 is good or bad.
    "flag": Column("flag|qc|quality|status|weight"),
}
_VALIDITY = f"{ANY['valid'].names}|{ANY['invalid'].names}"

# What places a log, a collar or a station.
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
    "dip": Column("(collar|hole)?dip(deg(rees)?)?", ("degree",), _IN_DEGREES),
    "inclination": Column(
        "(hole)?(inc(l|lination)?|devi?)(deg(rees)?)?|hdev", ("degree",), _IN_DEGREES
    ),
    "azimuth": Column(
        "(collar|hole|h)?az(i|m|im|imuth)?(deg(rees)?|grid|gn)?|bearing|brg",
        ("degree",),
        _IN_DEGREES,
    ),
    "east offset": Column("ew|(x|e|east|ew)(off(set)?|disp)|(offset|disp)(x|e|east|ew)", ("m",)),
    "north offset": Column("ns|(y|n|north|ns)(off(set)?|disp)|(offset|disp)(y|n|north|ns)", ("m",)),
    **AXES,
}


def _positions(owners: Mapping[str, str]) -> dict[str, Column]:
    """The columns of x, y and z for each owner, whose name stands before or after the axis."""
    axes = {"x": AXES["x"].names, "y": AXES["y"].names}
    axes["z"] = f"{AXES['z'].names}|{AXES['height'].names}"
    return {
        owner + axis: Column(f"({names})?({words})(?(1)|({names}))", ("m",))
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

WAVELET: Kind = {"time": Column("t|.*time.*", ("s",))}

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
    whole, stated = _role(name, kind), units.bracketed(name)
    for start, gap, rest in units.endings(name):
        dimensions = kind[role].dimensions if (role := _role(start, kind)) else ()
        # "MD_ft" is a measured depth, though as a whole it is just some depth.
        if role and (not whole or dimensions == ("m",)):
            # After a slash stands a unit. After a space it may be any word, as in "rhoa fitted".
            slashed = gap == "/" and not whole and kind not in (AXES, WELLS)
            if unit := rest if slashed else units.as_unit(rest, dimensions):
                return role, stated if units.as_unit(stated, dimensions) else unit
    return whole, stated or ("%" if "%" in name else "")


def _letters(name: str) -> str:
    """A name without case, accents, punctuation, or anything in brackets."""
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", unicodedata.normalize("NFKD", name[:200]).lower())


def _role(name: str, kind: Kind) -> str | None:
    letters = _letters(name)
    return next((role for role, x in kind.items() if re.fullmatch(x.names, letters)), None)


def role_of(name: str, kind: Kind) -> str | None:
    """The key of the column that this is a name of; but for a height, its `vertical_of`."""
    return vertical_of(name) if (role := role_and_unit(name, kind)[0]) == "height" else role


def letters_of(name: str) -> str:
    """The letters and digits of a name, without the unit of length that may end it."""
    starts = (start for start, _, rest in units.endings(name) if units.as_unit(rest, ["m"]))
    return _letters(next(starts, name))


def is_a(name: str, *roles: str) -> bool:
    """Whether this is a name of one of these columns of `ANY`."""
    return any(re.fullmatch(ANY[role].names, letters_of(name)) for role in roles)


def names_picks(names: Sequence[str]) -> bool:
    roles = {role_of(name, PICKS) for name in names}
    return {"sx", "rx"} <= roles or {"sz", "rz"} <= roles


def names_drawdowns(names: Sequence[str]) -> bool:
    return {"px", "ox", "drawdown"} <= {role_of(name, DRAWDOWNS) for name in names}


def names_readings(names: Sequence[str]) -> bool:
    roles = {role_of(name, READINGS) for name in names}
    return bool(({"a", "m"} <= roles or {"ax", "mx"} <= roles) and roles & {"rhoa", "r", "u"})


def names_columns(line: str) -> bool:
    """Whether a line that was taken for a title seems to name coordinates."""
    roles = {role_and_unit(x, AXES)[0] or role_of(x, PICKS) for x in re.findall(r"\w+", line)}
    return len(roles - {None, "time", "sigma", "valid"}) >= 2


def vertical_of(name: str) -> str | None:
    """Which of "tvdss", "elevation", "tvd", "depth" or just "z" a vertical coordinate's name says.

    What stands with the unit counts too, as in "Depth (m TVDSS)" or "Top_masl".
    """
    letters = re.sub(r"[\W_]", "", name[:200].lower()), letters_of(name)
    found = (k for k, words in VERTICALS.items() if any(re.search(words, x) for x in letters))
    return next(found, None)


def coordinate_columns(source: Source, names: Sequence[str]) -> list[int]:
    """The columns named as x, y and z, in that order. A section's x and z count as x and y."""
    words, axes = [letters_of(x) for x in names], [role_and_unit(x, AXES)[0] for x in names]
    if {"e", "n"} <= set(words) and not {"x", "y"} & set(axes):
        axes[words.index("e")], axes[words.index("n")] = "x", "y"
    chosen = []
    for axis in ("x", "y", "z" if "z" in axes else "height"):
        columns = [index for index, found in enumerate(axes) if found == axis]
        columns = [index for index in columns if role_of(names[index], PLAIN_AXES)] or columns
        # A measured depth is no coordinate where a true one is given.
        columns = [i for i in columns if log_role(names[i]) != "md"] or columns
        if len(columns) > 1:
            raise source.error(
                f"the columns {checks.listing(repr(names[i]) for i in columns)} name the same "
                "axis; say what each holds with columns="
            )
        chosen += columns
    return chosen


def log_role(name: str) -> str | None:
    return role_of(name, WELLS)


def facies_rank(name: str, description: str = "") -> int:
    """How surely a column holds the facies: 0 if nothing says so, and more the surer it is."""
    ranks = [rank for rank, role in enumerate(("class", "rock", "facies"), 2) if is_a(name, role)]
    return max(ranks, default=int(bool(re.search("facies|litholog", description.lower()))))


def is_identifier(name: str) -> bool:
    """Whether a column names or numbers the rows or their wells."""
    return is_a(name, "identifier", "well")


def are_placeholders(names: Iterable[str]) -> bool:
    """Such as "col1, unknown" or "V2"."""
    return all(is_a(name, "placeholder") for name in names)


def are_numbered(names: Sequence[str]) -> bool:
    """Whether names differ only in their numbers, as those of realizations do."""
    return len({re.sub(r"\d+", "", name.lower()) for name in names}) == 1
