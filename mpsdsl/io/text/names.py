"""What the names of columns say about their contents."""

import re
from collections.abc import Sequence

from mpsdsl.core import checks
from mpsdsl.io.source import Source

from . import notation

_FILLER = r"(?:loc(?:ation)?|coord(?:inate)?s?|pos(?:ition)?|utm|cent(?:er|re)|k?m|ft|point)*"
_AXES = {
    "x": "x|east(?:ing)?|lon(?:g|gitude)?",
    "y": "y|north(?:ing)?|lat(?:itude)?",
    "z": "z",
    "height": "depth|elev(?:ation)?|height|alt(?:itude)?|tvd(?:ss)?",
}
_ENDS = {
    "s": "s|src|sou|source|shot|tx|transmitter|emitter",
    "r": "r|rec|rcv|recv|receiver|g|geophone|rx",
}
_SIGMA = re.compile(r"sigma|std|uncert|err|noise|^sd$|deviation")
_TIME = re.compile(r"time|^(t|tt|tobs|dobs|pick|firstarrival|arrival)([mnuµ]?s|sec)?$")
_PLACEHOLDER = re.compile(r"((col(umn)?|v|var(iable)?|field|unnamed)?\d*(unknown)?)")
_IDENTIFIER = re.compile(
    r"unnamed\d*|fid|(well|borehole|hole|sample|point|row|object)?(id|n[or]?|num(ber)?|name|index)?"
)


def _letters(name: str) -> str:
    """A name without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*?[)\]]|[\W_]", "", name.lower())


def _axis(letters: str) -> str | None:
    matching = (
        a for a, words in _AXES.items() if re.fullmatch(f"{_FILLER}({words}){_FILLER}", letters)
    )
    return next(matching, None)


def coordinate_columns(source: Source, names: Sequence[str]) -> list[int]:
    """The columns named as x, y and z, in that order. A section's x and z count as x and y."""
    axes = [_axis(_letters(name)) for name in names]
    chosen = []
    for axis in ("x", "y", "z" if "z" in axes else "height"):
        columns = [index for index, found in enumerate(axes) if found == axis]
        if len(columns) > 1:
            raise source.error(
                f"the columns {checks.listing(repr(names[i]) for i in columns)} name the same "
                "axis; say what each holds with columns="
            )
        chosen += columns
    return chosen


def survey_role(name: str) -> str | None:
    """One of "sx" to "rz", "time" or "sigma", if the name says so."""
    letters = _letters(name)
    for end, words in _ENDS.items():
        for word in words.split("|"):
            for rest in {letters.removeprefix(word), letters.removesuffix(word)} - {letters}:
                if axis := _axis(rest):
                    return end + ("z" if axis == "height" else axis)
    if _SIGMA.search(letters):
        return "sigma"
    return "time" if _TIME.search(letters) else None


def time_unit(name: str) -> str | None:
    """The unit at the end of a name, as in "time (ms)" or "error_%"."""
    if "%" in name or re.search(r"relative|percent|(\b|_)rel(\b|_)", name.lower()):
        return "%"
    match = re.search(r"[\W_]([mnuµ]?s)\W*$", name.lower())
    return match[1].replace("µ", "u") if match else None


def is_coordinate(name: str) -> bool:
    return _axis(_letters(name)) in ("x", "y") or survey_role(name) in ("sx", "rx")


def names_columns(line: str) -> bool:
    """Whether a line that was taken for a title seems to name coordinates."""
    words = re.findall(r"\w+", line)
    roles = {_axis(_letters(word)) or survey_role(word) for word in words}
    return len(roles - {None, "time", "sigma"}) >= 2


def is_placeholder(name: str) -> bool:
    """Such as "col1, unknown" or "V2"."""
    return bool(_PLACEHOLDER.fullmatch(_letters(name)))


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(_letters(name)))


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
    """A name on one line that neither a spreadsheet nor a reader takes for anything else."""
    line = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    line = re.sub(r'([,; ]"*)(?=[=@])|([,;] ?"*)(?=[-+])', r"\g<0>'", line)
    return line if line[:1].isalpha() and not notation.is_number(line) else f"'{line}"
