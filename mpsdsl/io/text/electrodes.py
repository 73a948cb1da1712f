"""The names of the columns of four-electrode readings."""

import re
from collections.abc import Sequence

_ELECTRODES = {"a": "a|c1|spa1", "b": "b|c2|spa2", "m": "m|p1|spa3", "n": "n|p2|spa4"}
_NAMES = {
    "rhoa": r"r(ho?|o)?(a|app)|rho|rs|app(arent)?(res(istivity)?)?|resistivity|ρa?",
    "r": "r|resistance|[uv]overi",
    "u": "u|d?v|vp|vmn|voltage",
    "i": "i|in|iab|current",
    "k": "k|geom(etric)?factor",
    "err": "(rel(ative)?)?err(or)?",
    "valid": "valid",
    **_ELECTRODES,
    **{
        electrode + axis: f"({words}){axis}|{axis}({words})"
        for electrode, words in _ELECTRODES.items()
        for axis in "xyz"
    },
}
_UNIT = re.compile(r"(?:[(\[/]|[_ ](?=(?:m|ft|m[va]|pct|percent|ohm.*)$)|(?=%))(.*?)[)\]]?$")


def role_and_unit(name: str) -> tuple[str | None, str]:
    """A key of `_NAMES`, if the name is one; and the unit that it states, or ""."""
    name = re.sub(r"^([uv])/i\b", r"\1overi", name.strip().lower())
    # The m of "x_m" is the electrode, and not the unit.
    found = None if re.fullmatch("[xyz][_ ]m", name) else _UNIT.search(name)
    plain = re.sub(r"[\W_]", "", name[: found.start()] if found else name)
    role = next((role for role, words in _NAMES.items() if re.fullmatch(words, plain)), None)
    return role, found[1].strip() if found else ""


def names_readings(names: Sequence[str]) -> bool:
    roles = {role_and_unit(name)[0] for name in names}
    return bool(({"a", "m"} <= roles or {"ax", "mx"} <= roles) and roles & {"rhoa", "r", "u"})
