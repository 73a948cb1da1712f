"""The units that headers state, as in "Depth (ft)", "U/mV" or "Xlocation in metres".

Pint converts them. This file only turns the spellings of headers into Pint's.
"""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from mpsdsl.core.errors import InputError

# The units in which a result's coordinates may be.
LENGTHS = ("km", "m", "dm", "cm", "mm", "um", "nm", "angstrom", "ft", "usft", "inch", "0.1in")
_TIMES = ("s", "ms", "us", "ns", "ps")
# Pint would take the Dutch grid RD for a rod, and a percentage for an angle.
_ONLY = {"m": LENGTHS, "degree": ("gon", "rad", "mrad")}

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
    r"gons?": "gon",
    r"rad(ian)?s?": "rad",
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
# What may part a name from its unit. A capital does too, as in "DepthFt".
_GAP = re.compile(r"/|[\s_.,-]+(in[\s_])?|(?=%)|(?<=[a-z]{2})(?=[A-Z][a-z]*$)")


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
    """Our spelling of a usual unit of length, time or angle, or "%"; None for any other word."""
    # A head may be given as a column of water.
    word = re.sub(r"[\s.()\[\]]|(?<=\w) ?h[2₂]o", "", word.lower())
    word = word.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    for pattern, unit in _SPELLINGS.items():
        if re.fullmatch(pattern, word):
            return unit
    for long, short in _PREFIXES.items():
        word = word.replace(long, short)
    word = re.sub(r"sec(ond)?s?$", "s", re.sub(r"met(er|re)s?$", "m", word))
    return word if word in (*LENGTHS, *_TIMES, "mrad") else None


def bracketed(name: str) -> str:
    """What a column's name has in brackets, unless it is a remark such as "measured"."""
    found = re.findall(r"[(\[](?:in )?(?!obs\b|\w{3,}ed\b|[-1][)\]])\s*(.*?)\s*[)\]]", name[:200])
    # Of several, as in "std(data) [ms]", the usual unit counts.
    return next(filter(spelled, found), found[0] if found else "")


def endings(name: str) -> list[tuple[str, str, str]]:
    """Each way to cut a name in two where a unit may start, the last first, with what parts them.

    Brackets are left out, and a slash within a unit cuts nothing.
    """
    name = re.sub(r"[(\[].*?[)\]]", "", unicodedata.normalize("NFKC", name[:200])).rstrip(". ")
    gaps = (gap for gap in _GAP.finditer(name) if "/" not in name[: gap.start()])
    return [(name[: gap.start()], gap[0], name[gap.end() :]) for gap in gaps][::-1]


def dimension_of(unit: str, dimensions: Sequence[str]) -> str | None:
    """The first of these units that `unit` converts to."""
    for wanted in dimensions:
        if spelled(unit) in _ONLY[wanted] if wanted in _ONLY else factor(unit, wanted):
            return wanted
    return None


def as_unit(words: str, dimensions: Sequence[str]) -> str:
    """The words as a unit of one of these dimensions, or "". "_" may be a space or a slash."""
    ways = words.replace("_", " "), words.replace("_", "/")
    return next((x for x in ways if dimension_of(x, dimensions)), "")


def checked(unit: str | None) -> str | None:
    """A user's `unit=`, as one of `LENGTHS`."""
    if unit is not None and (not isinstance(unit, str) or spelled(unit) not in LENGTHS):
        raise InputError(f'unit must be a unit of length, such as "m" or "ft"; got {unit!r}')
    return unit and spelled(unit)
