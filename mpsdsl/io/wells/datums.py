"""Levels in a well: which way they count, from where, and which are a bed's top and base.

A level is a "depth" along the well or a true vertical depth "tvd", both from the collar; or an
"elevation" above sea level, or "tvdss" below it; or a "z" that is taken as it stands.
"""

import numpy as np

from mpsdsl.io.columns.declared import Length
from mpsdsl.io.source import Source
from mpsdsl.io.text.table import Table

from .names import by_well

MEANINGS = {
    "elevation": "an elevation, which grows upwards",
    "z": "taken as it stands",
    "tvdss": "a true depth below sea level",
    "tvd": "a true depth below the collar",
    "depth": "a depth along the well",
}
# A log that starts within this length of its collar starts at it.
_AT_COLLAR = 0.5
Levels = dict[str, list[Length]]
# Intervals may overlap by this fraction of the thinner one, since depths are rounded.
_OVERLAP = 0.05


def understood(
    source: Source,
    levels: Levels,
    ends: tuple[str, ...],
    wells: np.ndarray,
    datum: Length | None,
    vertical: str | None,
) -> Levels:
    """The levels under their true kinds, where the names leave those open or belie the values."""
    levels = dict(levels)
    if bare := levels.pop("", None):
        rising = _are_elevations(source, bare, ends, wells, datum, vertical)
        levels.setdefault("elevation" if rising else "depth", bare)
    along = levels["depth"][0] if "depth" in levels else None
    if "tvdss" in levels:
        own = levels["tvdss"][0]
        below = along is None and _are_negative(own) and _trend(own, None, wells) < 0
        if below or (along and _trend(own, along, wells) < -0.5):
            source.warn(
                f"{own.title} falls as the well goes down, so it was taken for an elevation"
            )
            levels.setdefault("elevation", levels.pop("tvdss"))
    if "z" in levels and vertical:
        kind = _kind_of_z(source, levels["z"], along, wells, vertical)
        if kind and (vertical != "depth" or (kind == "elevation" and (datum or along))):
            levels.setdefault(kind, levels.pop("z"))
    return levels


def chosen(
    source: Source, levels: Levels, datum: Length | None, vertical: str | None
) -> tuple[str, str | None]:
    """The truest kind of level that gives the `vertical`; and that, or else its default."""
    kinds = [kind for kind in MEANINGS if kind in levels]
    if vertical is None and kinds[0] != "z":
        from_collar = {"tvd", "depth"} & set(kinds)
        if kinds[0] == "elevation" or (datum and from_collar):
            vertical = "elevation"
        else:
            vertical = "subsea" if kinds[0] == "tvdss" and "tvd" not in kinds else "depth"
    if vertical == "depth" and "tvd" in kinds and "z" not in kinds:
        return "tvd", vertical
    for kind in kinds:
        if datum or not needs_datum(kind, vertical):
            return kind, vertical
    raise source.error(
        f"vertical={vertical!r} needs the elevation of each collar, since "
        f"{levels[kinds[0]][0].title} is {MEANINGS[kinds[0]]}; add it to collars="
    )


def needs_datum(kind: str, vertical: str | None) -> bool:
    return kind != "z" and (kind in ("depth", "tvd")) != (vertical == "depth")


def converted(values: np.ndarray, kind: str, vertical: str | None, datum: np.ndarray) -> np.ndarray:
    """True levels of this kind as the `vertical`, given the elevation of their collars."""
    if kind == "z" or (vertical == "depth" and not needs_datum(kind, vertical)):
        return values
    elevation = values if kind == "elevation" else -values if kind == "tvdss" else datum - values
    if vertical == "elevation":
        return 0.0 + elevation
    return (0.0 if vertical == "subsea" else datum) - elevation


def _are_negative(length: Length) -> bool:
    return bool(np.any(length.values < 0) and not np.any(length.values > 0))


def _trend(level: Length, along: Length | None, wells: np.ndarray) -> float:
    """How much a level grows for each unit `along` the wells, or else for each row."""
    order = np.arange(len(wells), dtype=float) if along is None else along.to(level.unit)
    rise = run = 0.0
    for _, rows in by_well(wells, ~np.isnan(level.values + order)):
        first, last = rows[np.argmin(order[rows])], rows[np.argmax(order[rows])]
        rise += level.values[last] - level.values[first]
        run += order[last] - order[first]
    return rise / run if run else 0.0


def _kind_of_z(
    source: Source, z: list[Length], along: Length | None, wells: np.ndarray, vertical: str
) -> str | None:
    """An "elevation" or a "tvdss", if its values show which."""
    if along and abs(trend := _trend(z[0], along, wells)) > 0.2:
        return "elevation" if trend < 0 else "tvdss"
    if _are_negative(z[0]):
        return "elevation"
    trend = np.nansum(z[1].values - z[0].values) if z[1:] else _trend(z[0], None, wells)
    if trend and (trend < 0) != (vertical == "elevation"):
        source.warn(
            f"{z[0].title} {'falls' if trend < 0 else 'grows'} from row to row, and was taken for "
            'an elevation; say what it is with "elevation", "tvdss" or "tvd" in columns='
        )
        return "elevation"
    return None


def _are_elevations(
    source: Source,
    levels: list[Length],
    ends: tuple[str, ...],
    wells: np.ndarray,
    datum: Length | None,
    vertical: str | None,
) -> bool:
    """Whether a bare "Top" or "Base" is an elevation. It is a depth unless it falls downwards."""
    top, paired = levels[0], ends == ("from", "to")
    steps = levels[1].values - top.values if paired else np.array([_trend(top, None, wells)])
    if np.any(steps > 0) or not np.any(steps < 0):
        return False
    remedy = f'say which with "{ends[0]} elevation" or "{ends[0]} depth" in columns='
    if datum is None:
        # Without a collar, the numbers stand as they are either way.
        return paired and vertical != "depth" and not _are_negative(top)
    below = datum.to(top.unit) - top.values
    starts = np.array([below[rows].min() for _, rows in by_well(wells, ~np.isnan(below))])
    if ends[0] == "from" and 2 * np.sum(np.abs(starts) <= _AT_COLLAR) > len(starts):
        return True
    if np.any(starts < -_AT_COLLAR) or not np.any(top.values > 0):
        return False
    taken = "elevations" if paired else "depths, listed upwards"
    source.warn(f"its levels fall from {top.title} on, and were taken for {taken}; {remedy}")
    return paired


def completed(
    levels: np.ndarray, ends: tuple[str, ...], wells: np.ndarray, surface: np.ndarray, sign: int
) -> np.ndarray:
    """`[row, (top, base)]`, where a bed with one end given reaches to the next bed.

    Args:
        surface: each row's level at the collar, where a log of bases begins.
        sign: 1 if the levels grow downwards, and otherwise −1.
    """
    if ends in (("sample",), ("from", "to")):
        return levels
    given, towards = levels[:, 0], sign if ends[0] == "from" else -sign
    if ends[-1] == "thickness":
        other = given + towards * levels[:, 1]
    else:
        order = np.lexsort((towards * given, wells))
        other = np.where(ends[0] == "from", np.nan, surface)
        follows = (wells[order[1:]] == wells[order[:-1]]) & ~np.isnan(given[order[1:]])
        other[order[:-1][follows]] = given[order[1:][follows]]
        # A row without its level leaves open where the bed beside it ends.
        lacking = np.flatnonzero(np.isnan(given))
        beside = (lacking + (-1 if ends[0] == "from" else 1)).clip(0, len(given) - 1)
        other[beside[wells[beside] == wells[lacking]]] = np.nan
    return np.c_[given, other] if ends[0] == "from" else np.c_[other, given]


def check_overlaps(
    table: Table, rows: np.ndarray, levels: np.ndarray, wells: np.ndarray, values: np.ndarray
) -> None:
    """Overlapping beds often mean that two wells share a name, or that their column was missed."""
    low, high = np.sort(levels, axis=1).T
    order = np.lexsort((high, low, wells))
    lows, highs, names, labels = (x.tolist() for x in (low, high, wells, values))
    # Of the beds above, the one that reaches deepest, and the deepest with another facies.
    deepest: list[int] = []
    for bed in order[(high > low)[order]].tolist():
        deepest = [x for x in deepest if names[x] == names[bed]]
        for other in deepest:
            thinner = min(highs[bed] - lows[bed], highs[other] - lows[other])
            if labels[other] != labels[bed] and highs[other] - lows[bed] > _OVERLAP * thinner:
                raise table.error(
                    f"this interval of the well {names[bed]!r} overlaps that on line "
                    f"{table.line_of(rows[other])}, with another facies; mend one, or name "
                    "the column of wells with columns=",
                    rows[bed],
                )
        first, *rest = sorted([*deepest, bed], key=highs.__getitem__, reverse=True)
        deepest = [first, *[x for x in rest if labels[x] != labels[first]][:1]]


def cut_at(levels: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row of each piece, and `[piece, (top, base)]`, once intervals are cut at the knots."""
    first = np.searchsorted(knots, levels[:, 0], "right")
    last = np.searchsorted(knots, levels[:, 1])
    counts = np.maximum(last - first, 0) + 1
    rows = np.repeat(np.arange(len(levels)), counts)
    rank = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    inner = np.append(knots, [np.nan])[first[rows, None] + rank[:, None] + [-1, 0]]
    outer = np.c_[rank == 0, rank == counts[rows] - 1]
    return rows, np.where(outer, levels[rows], inner)
