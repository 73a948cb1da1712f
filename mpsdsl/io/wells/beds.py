"""The tops and bases of a log's intervals."""

import numpy as np

from mpsdsl.io.text.table import Table

# Intervals may overlap by this fraction of the thinner one, since depths are rounded.
_OVERLAP = 0.05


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
