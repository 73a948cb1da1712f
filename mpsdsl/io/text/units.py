"""The units that headers state, as in "Depth (ft)", "U/mV" or "Xlocation in metres".

Pint converts them. This file only turns the spellings of headers into Pint's.
"""

import functools
import re
import unicodedata
from typing import Any

# The units in which a result's coordinates may be.
LENGTHS = ("km", "m", "dm", "cm", "mm", "um", "nm", "angstrom", "ft", "usft", "inch", "0.1in")
# The units of time that are recognised at the end of a name.
TIMES = ("s", "ms", "us", "ns", "ps")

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
# Replacements, in order, that make a header's unit in lower case an expression for Pint.
_FOR_PINT = {
    r"^0\.1in$": "deciinch",
    r"^usft$": "survey_foot",
    r"^%$": "percent",
    r"^gpm$": "gallon/min",
    r"^cfs$": "ft3/s",
    r"^lps$": "l/s",
    r"(ω|ohms?|^o(?=m?$))[-.·*\s]*": "ohm*",
    r"\*$": "",
    r"^([kmμun]?)v$": r"\1volt",
    r"^([mμun]?)a$": r"\1ampere",
    r"\sper\s": "/",
    r"\^?([23])": r"**\1",
}
_BRACKETS = re.compile(r"[(\[]\s*(?:in\s)?([^\W\d_]+|%).*?[)\]]")
_SUFFIX = re.compile(r"(?:[\s_]in)?(?:[\s_/.,-]+|(?=%))([^\W\d_]+|%)\W*$")


def factor(unit: str, wanted: str) -> float | None:
    """What converts `unit` to `wanted`; None if it is unknown or of another dimension."""
    if (spelled(unit) or unit) == wanted:
        return 1.0
    unit = re.sub(r"[\s·](\w+)[-−]1$", r"/\1", unit)
    # Pint evaluates its input, so a header must not hand it arithmetic.
    if not (spelled(unit) or re.fullmatch(r"([^\W\d]+\^?[23]?[-.·*/\s]{0,3}){1,4}", unit[:30])):
        return None
    try:
        ratio = _registry().Quantity(1, _expression(unit[:30])).to(_expression(wanted))
    except Exception:  # Pint raises many kinds of error for text that is no unit
        return None
    # Rounding makes a foot 0.3048 m, and not 0.30479999999999996.
    return float(f"{ratio.magnitude:.15g}")


def ratio(unit: str, wanted: str) -> float:
    """As `factor`, for units that are known to agree."""
    found = factor(unit, wanted)
    assert found is not None
    return found


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _expression(unit: str) -> str:
    # Headers are careless of case, so only the M of "MOhm" is taken for mega.
    text = re.sub(r"^M(?=[Oo]hm|Ω)", "mega", unicodedata.normalize("NFKC", unit.strip()))
    text = spelled(text) or text.lower()
    for pattern, replacement in _FOR_PINT.items():
        text = re.sub(pattern, replacement, text)
    return text


def spelled(word: str) -> str | None:
    """One of `LENGTHS` or `TIMES`, or "%", if the word is such a unit."""
    word = re.sub(r"[\s.()\[\]]", "", word.lower())
    word = word.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    for pattern, unit in _SPELLINGS.items():
        if re.fullmatch(pattern, word):
            return unit
    for long, short in _PREFIXES.items():
        word = word.replace(long, short)
    word = re.sub(r"sec(ond)?s?$", "s", re.sub(r"met(er|re)s?$", "m", word))
    return word if word in LENGTHS or word in TIMES else None


def in_name(name: str) -> str | None:
    """Such a unit in a column's name, in brackets or as its last word."""
    # A capital starts a word too, as in "DepthFt".
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]*$)", " ", unicodedata.normalize("NFKC", name))
    words = [*_BRACKETS.findall(name.lower()), *_SUFFIX.findall(name.lower())]
    return next(filter(None, map(spelled, words)), None)


def bracketed(name: str) -> str:
    """What a column's name has in brackets, unless it is a remark such as "measured"."""
    match = re.search(r"[(\[](?:in )?(?!obs\b|\w{3,}ed\b)(.*?)[)\]]", name)
    return match[1].strip() if match else ""


def without_length(name: str) -> str:
    """A column's name without the unit of length that ends it."""
    match = _SUFFIX.search(name.lower())
    return name[: match.start()] if match and spelled(match[1]) in LENGTHS else name
