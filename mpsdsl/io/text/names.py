"""What the names of columns say about their contents."""

import re
from collections.abc import Iterable, Sequence

from mpsdsl.core import checks
from mpsdsl.io.source import Source

from . import notation
from .kinds import AXES, PLAIN_AXES, VERTICALS, WELLS, is_a, letters_of, role_of


def axis_of(name: str) -> str | None:
    """One of "x", "y", "z", or "height" for a depth or an elevation, if the name says so."""
    return role_of(name, AXES)


def vertical_of(name: str) -> str | None:
    """Which of "tvdss", "elevation", "tvd", "depth" or just "z" a vertical coordinate's name says.

    What stands with the unit counts too, as in "Depth (m TVDSS)" or "Top_masl".
    """
    letters = re.sub(r"[\W_]", "", name[:200].lower()), letters_of(name)
    found = (k for k, words in VERTICALS.items() if any(re.search(words, x) for x in letters))
    return next(found, None)


def coordinate_columns(source: Source, names: Sequence[str]) -> list[int]:
    """The columns named as x, y and z, in that order. A section's x and z count as x and y."""
    words, axes = [letters_of(x) for x in names], [axis_of(x) for x in names]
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
    """What a column about wells holds: a key of `WELLS`, or for a height its `vertical_of`."""
    return vertical_of(name) if (role := role_of(name, WELLS)) == "height" else role


def well_column(names: Sequence[str]) -> int | None:
    """The column that names each row's well."""
    words = [letters_of(name) for name in names]
    found = [i for i, name in enumerate(names) if is_a(name, "well")]
    # A site may hold many wells, and a bare "id" is a well's only if nothing else is.
    found.sort(key=lambda i: words[i].startswith(("site", "loca", "station")))
    return next(iter(found or [i for i, word in enumerate(words) if word in ("name", "id")]), None)


def datum_columns(names: Sequence[str], among: Sequence[int]) -> list[int]:
    """Of these elevations of a well's top, the ground's counts only if there is no other."""
    return [i for i in among if letters_of(names[i]) not in ("gl", "egl")] or list(among)


def facies_rank(name: str, description: str = "") -> int:
    """How surely a column holds the facies: 0 if nothing says so, and more the surer it is."""
    ranks = [rank for rank, role in enumerate(("class", "rock", "facies"), 2) if is_a(name, role)]
    return max(ranks, default=int(bool(re.search("facies|litholog", description.lower()))))


def is_relative(name: str) -> bool:
    """Whether an error is a fraction of its datum, as in "rel_err"."""
    return bool(re.search(r"relative|fraction|(\b|_)rel(\b|_|err)", name.lower()))


def is_identifier(name: str) -> bool:
    """Whether a column names or numbers the rows or their wells."""
    return is_a(name, "identifier", "well")


def are_placeholders(names: Iterable[str]) -> bool:
    """Such as "col1, unknown" or "V2"."""
    return all(is_a(name, "placeholder") for name in names)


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
