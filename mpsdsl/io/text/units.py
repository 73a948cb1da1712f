"""The units that headers state, as in "Depth (ft)", "t/ms" or "Xlocation in metres"."""

import re
import unicodedata

METRES = {
    **{"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9},
    **{"angstrom": 1e-10, "ft": 0.3048, "usft": 1200 / 3937, "inch": 0.0254, "0.1in": 0.00254},
}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}

_PREFIXES = {"kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_SPELLINGS = {
    r"m[eè]t(er|re|ro)s?|m(a[sm]+l|b[gs][ls]|bss|tvd(ss)?|md|r?kb|a?od|nap|ahd|rl)": "m",
    r"f|f(ee|oo)t|ft(bgs|bgl|am?sl|tvd(ss)?|md|r?kb)": "ft",
    r"ftus|us(survey)?f(ee|oo)t": "usft",
    r"in|inches": "inch",
    "м|мете?р": "m",  # noqa: RUF001
    r"0?1in(ch)?": "0.1in",  # as logging tools count depth
    r"microns?": "um",
    r"å|ångström|angstroms": "angstrom",
    r"sec(ond)?s?": "s",
    r"%|pct|perc|percent(age)?": "%",
}
_RARE = re.compile(r"[(\[_ ](yds?|yards?|fathoms?|ftm|furlongs?|miles?|chains?|links?)\W*$")
_BRACKETS = re.compile(r"[(\[]\s*(?:in\s)?([^\W\d_]+|%).*?[)\]]")
_SUFFIX = re.compile(r"(?:[\s_]in)?(?:[\s_/.,-]+|(?=%))([^\W\d_]+|%)\W*$")


def spelled(word: str) -> str | None:
    """A key of `METRES` or `SECONDS`, or "%", if the word is a unit."""
    word = re.sub(r"[\s.()\[\]]", "", word.lower())
    word = word.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    for pattern, unit in _SPELLINGS.items():
        if re.fullmatch(pattern, word):
            return unit
    for long, short in _PREFIXES.items():
        word = word.replace(long, short)
    word = re.sub(r"sec(ond)?s?$", "s", re.sub(r"met(er|re)s?$", "m", word))
    return word if word in METRES or word in SECONDS else None


def in_name(name: str) -> str | None:
    """The unit in a column's name, in brackets or as its last word."""
    # A capital starts a word too, as in "DepthFt".
    name = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z][a-z]*$)", " ", unicodedata.normalize("NFKC", name)
    ).lower()
    words = [*_BRACKETS.findall(name), *_SUFFIX.findall(name)]
    return next(filter(None, map(spelled, words)), None)


def rare_in_name(name: str) -> str:
    """A unit of length that ends a column's name and is not one of `METRES`, or ""."""
    return match[1] if (match := _RARE.search(name.lower())) else ""


def without_length(name: str) -> str:
    """A column's name without the unit of length that ends it."""
    match = _SUFFIX.search(name.lower())
    return name[: match.start()] if match and spelled(match[1]) in METRES else name
