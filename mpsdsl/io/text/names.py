"""What the names of columns say about their contents."""

import re
import unicodedata
from collections.abc import Sequence

from mpsdsl.core import checks
from mpsdsl.io.source import Source

from . import notation, units

_FILLER = r"(?:loc(?:ation)?|coord(?:inate)?s?|pos(?:ition)?|utm|cent(?:er|re)|k?m|ft|point)*"
# Further words that may go with an axis. A name with one of them yields to a name without.
_QUALIFIER = (
    rf"(?:{_FILLER[3:-2]}|c|collar|pt|mid|cell|well(?:head)?|(?:bore|drill)?hole|bh|dh|sample|map|world|local|global"
    r"|(?:utm|wgs|etrs|nad|lv|epsg)\d{1,5}[ns]?)*"
)
_AXES = {
    "x": "x|east(?:ing)?|lon(?:g|gitude)?",
    "y": "y|north(?:ing)?|lat(?:itude)?",
    "z": "z",
    "height": "depth?|elev(?:ation)?|height|alt(?:itude)?|tvd(?:ss)?",
}
# True vertical depths: below sea level, and below the top of the well.
_SUBSEA = "tvd(ss|m?sl)|sstvd|subsea|bsl|below(mean)?sea"
_TVD = "tvd(r?kb|b?rt|df|gl)?|dver|trueverticaldepth"
_MEASURED = "(depth)?md(r?kb|b?rt|df)?|measureddepth|dept"
_FURTHER_AXES = {
    "x": "x?utme|xeast(ing)?",
    "y": "y?utmn|ynorth(ing)?",
    "z": "z",
    "height": f"(z|depth|tvd)?m?({_SUBSEA}|{_TVD})(depth|tvd)?|{_MEASURED}|rl|m?am?sl|mbg[ls]|"
    "depth(below.*|m?bg[ls])|z(depth|elev(ation)?)|elev(ation)?(above.*|m?am?sl)",
}
_VERTICALS = {
    "tvdss": _SUBSEA,
    "elevation": r"elev|height|alt|am?sl|(^|top|base|from|to|collar)rl|rl$|aod|mnap|ahd$",
    "tvd": _TVD,
    "depth": "dept|md|mbg|bg[ls]",
    "z": "z",
}
_PLACEHOLDER = re.compile(r"((col(umn)?|v|var(iable)?|field|unnamed)?\d*(unknown)?)")
_NUMBERED = r"(id(ent(ifier)?)?|n[or]?|num(ber)?|name|index|code|label)"
_WELL = re.compile(
    rf"(well(bore)?|(bore|drill)?hole|boring|bore|bh|dh|cpt|location|loca|site|station){_NUMBERED}?"
    r"|uwi|api"
)
_IDENTIFIER = re.compile(
    rf"unnamed\d*|fid|(sample|point|row|object){_NUMBERED}?|(id|n[or]?|num(ber)?|name|index)?"
)
_REMARK = re.compile(r"(note|remark|comment|desc(r|ription)?|date|source|operator|status)s?")
# Words for the facies, from the least sure to the surest.
_FACIES = (
    re.compile(r"(cat(egory)?|class|code|label|type|unit|formation|strat(igraphy)?)(name|code)?"),
    re.compile(r"(rock|soil|sediment|material|geol(ogy)?|uscs)(type|class|unit)?(name|code|id)?"),
    re.compile(r".*facies.*|fac|lith(o|ology|otype)?(type|class|unit|log)?(name|code|id|no)?"),
)
_LEVEL = rf"(?:{'|'.join(_VERTICALS.values())}|h|ation|m|ft|r?kb|of|interval|layer|bed)*"
_LOG_ROLES = {
    "from": rf"{_LEVEL}(from|top|start|upper){_LEVEL}",
    "to": rf"{_LEVEL}(to|base|bottom|bot|btm|end|lower){_LEVEL}",
    "collar": r"(collar|ground|surface|kb|gl)(level|elev(ation)?|rl|z)|(z|rl|elev)collar"
    r"|[er]?kb|e?gl|elev(ation)?of.*|toc(elev(ation)?)?",
    "thickness": "thick(ness)?",
    "md": _MEASURED,
    "dip": "(collar|hole)?dip(deg)?",
    "inclination": "(hole)?(inc(l|lination)?|devi?)(deg)?|hdev",
    "azimuth": "(collar|hole|h)?az(i|m|im|imuth)?(deg|grid|gn)?|bearing|brg",
    "east offset": "ew|(x|e|east|ew)(off(set)?|disp)|(offset|disp)(x|e|east|ew)",
    "north offset": "ns|(y|n|north|ns)(off(set)?|disp)|(offset|disp)(y|n|north|ns)",
}
_VALID = re.compile(r"(is)?(valid(ity)?|used?|ok|good|keep|included?|enabled?|accept(ed)?|active)")
_INVALID = re.compile(r"(is)?(invalid|bad|skip|reject(ed)?|excluded?|ignored?|disabled?|muted?)")
VALIDITY = f"({_VALID.pattern}|{_INVALID.pattern})(flag)?"


def _letters(name: str) -> str:
    """A name without case, accents, punctuation, a unit of length, or anything in brackets."""
    return re.sub(
        r"[(\[].*?[)\]]|[\W_]",
        "",
        unicodedata.normalize("NFKD", units.without_length(name[:200])).lower(),
    )


def axis_pattern(axis: str, *, plain: bool = False) -> str:
    """What the letters of a name for this axis match. A `plain` name has no qualifier."""
    if plain:
        return f"{_FILLER}(?:{_AXES[axis]}){_FILLER}"
    return f"{_QUALIFIER}(?:{_AXES[axis]}|{_FURTHER_AXES[axis]}){_QUALIFIER}"


def _axis(letters: str, *, plain: bool = False) -> str | None:
    return next((x for x in _AXES if re.fullmatch(axis_pattern(x, plain=plain), letters)), None)


def axis_of(name: str) -> str | None:
    """One of "x", "y", "z", or "height" for a depth or an elevation, if the name says so."""
    return _axis(_letters(name))


def vertical_of(name: str) -> str | None:
    """Which of "tvdss", "elevation", "tvd", "depth" or just "z" a vertical coordinate's name says.

    What stands with the unit counts too, as in "Depth (m TVDSS)" or "Top_masl".
    """
    letters = re.sub(r"[\W_]", "", name[:200].lower()), _letters(name)
    found = (k for k, words in _VERTICALS.items() if any(re.search(words, x) for x in letters))
    return next(found, None)


def coordinate_columns(source: Source, names: Sequence[str]) -> list[int]:
    """The columns named as x, y and z, in that order. A section's x and z count as x and y."""
    words = [_letters(name) for name in names]
    axes = [_axis(word) for word in words]
    if {"e", "n"} <= set(words) and not {"x", "y"} & set(axes):
        axes[words.index("e")], axes[words.index("n")] = "x", "y"
    chosen = []
    for axis in ("x", "y", "z" if "z" in axes else "height"):
        columns = [index for index, found in enumerate(axes) if found == axis]
        columns = [index for index in columns if _axis(words[index], plain=True)] or columns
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
    """What a column about wells holds: x, y, a `vertical_of`, or a key of `_LOG_ROLES`."""
    letters = _letters(name)
    if role := next((k for k, words in _LOG_ROLES.items() if re.fullmatch(words, letters)), None):
        return role
    return vertical_of(name) if (axis := _axis(letters)) == "height" else axis


def well_column(names: Sequence[str]) -> int | None:
    """The column that names each row's well."""
    words = [_letters(name) for name in names]
    found = [i for i, word in enumerate(words) if _WELL.fullmatch(word)]
    # A site may hold many wells, and a bare "id" is a well's only if nothing else is.
    found.sort(key=lambda i: words[i].startswith(("site", "loca", "station")))
    return next(iter(found or [i for i, word in enumerate(words) if word in ("name", "id")]), None)


def datum_columns(names: Sequence[str], among: Sequence[int]) -> list[int]:
    """Of these elevations of a well's top, the ground's counts only if there is no other."""
    return [i for i in among if _letters(names[i]) not in ("gl", "egl")] or list(among)


def is_ground(name: str) -> bool:
    """Whether a name suggests the elevation of the ground, in one of several languages."""
    return bool(
        re.search("^(surf|d[et]m|[kc]ot[ea]|terr[ae]|ground(?!w)|topo|ho?e?he|niv)", _letters(name))
    )


def is_well(name: str) -> bool:
    return bool(_WELL.fullmatch(_letters(name)))


def facies_rank(name: str, description: str = "") -> int:
    """How surely a column holds the facies: 0 if nothing says so, and more the surer it is."""
    ranks = [2 + i for i, words in enumerate(_FACIES) if words.fullmatch(_letters(name))]
    return max(ranks, default=int(bool(re.search("facies|litholog", description.lower()))))


def marks_validity(name: str) -> bool | None:
    """True for a column such as "valid", False for one such as "rejected", and otherwise None."""
    letters = _letters(name).removesuffix("flag")
    return True if _VALID.fullmatch(letters) else False if _INVALID.fullmatch(letters) else None


def is_relative(name: str) -> bool:
    """Whether an error is a fraction of its datum, as in "rel_err"."""
    return bool(re.search(r"relative|fraction|(\b|_)rel(\b|_|err)", name.lower()))


def is_remark(name: str) -> bool:
    return bool(_REMARK.fullmatch(_letters(name)))


def is_placeholder(name: str) -> bool:
    """Such as "col1, unknown" or "V2"."""
    return bool(_PLACEHOLDER.fullmatch(_letters(name)))


def is_identifier(name: str) -> bool:
    """Whether a column names or numbers the rows or their wells."""
    return bool(_IDENTIFIER.fullmatch(_letters(name)) or is_well(name))


def are_numbered(names: Sequence[str]) -> bool:
    """Whether names differ only in their numbers, as those of realizations do."""
    return len({re.sub(r"\d+", "", name.lower()) for name in names}) == 1


def choose_variable(source: Source, names: Sequence[str], variable: object) -> int:
    """The index that `variable=` stands for. Letter case matters only where it must."""
    if isinstance(variable, str):
        exact = [i for i, name in enumerate(names) if name == variable]
        folded = [i for i, name in enumerate(names) if name.casefold() == variable.casefold()]
        if len(exact or folded) == 1:
            return (exact or folded)[0]
    elif variable is None:
        if len(names) == 1:
            return 0
    elif (index := checks.whole("variable", variable, least=0)) < len(names):
        return index
    raise source.error(
        f"it has the variables {checks.listing(map(repr, names))}; choose one with variable=, "
        f"by name or index; got {variable!r}"
    )


def as_text(name: str) -> str:
    """A name on one line, with an apostrophe before what could pass for a formula or a number."""
    line = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    line = re.sub(r'([,; ]"*)(?=[=@])|([,;] ?"*)(?=[-+])', r"\g<0>'", line)
    return line if line[:1].isalpha() and not notation.is_number(line) else f"'{line}"
