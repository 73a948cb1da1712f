"""Which well each row of a table belongs to."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from mpsdsl.core.grids import facies
from mpsdsl.io.source import Source
from mpsdsl.io.text.table import Table


def well_key(name: str) -> str:
    """A well's name as it is compared: "bh 1" equals "BH 1", and "007" equals 7 and 7.0."""
    whole = re.fullmatch(r"\s*0*([0-9]+)(\.0*)?\s*", name)
    return whole[1] if whole else facies.folded(name).replace(" ", "")


def file_stem(source: Source) -> str:
    """The name of the file, or of the sheet or the zip's member, without its suffix."""
    name = PurePath(source.name).name.split(" (")[-1]
    return re.sub(r"(\.[^\W\d]\w{0,6})?(\.gz)?\)?$", "", name)


def well_names(table: Table, column: int | None) -> np.ndarray:
    """Each row's well. A spreadsheet may name it only in its first row."""
    if column is None:
        return np.full(len(table.values), file_stem(table.source))
    words, spellings = table.as_written(column), dict[str, str]()
    spelled = {x: spellings.setdefault(well_key(x), x) for x in dict.fromkeys(words) if x}
    names = [file_stem(table.source)]
    for word in words:
        names.append(spelled.get(word) or names[-1])
    return np.array(names[1:])


def wells_by_place(stem: str, places: np.ndarray, levels: np.ndarray, along: bool) -> np.ndarray:
    """Names for the wells of a table that gives each row's x and y, but no well.

    Args:
        along: whether the `levels` are measured along the well, so that it cannot move faster.
    """
    # A spreadsheet may give the position only in a well's first row.
    rows = np.arange(len(places))
    places = places[np.maximum.accumulate(np.where(np.isnan(places).any(axis=1), 0, rows))]
    jumps, steps = np.linalg.norm(np.diff(places, axis=0), axis=1), np.diff(levels)
    moved = jumps > 0
    stayed = np.pad(~moved, 1, constant_values=True)
    leaps = (jumps > 2 * np.abs(steps) + 1) & (along | (stayed[:-2] & stayed[2:]))
    restarts = steps * (np.sign(np.nansum(np.sign(steps))) or 1) <= 0
    wells = np.append(0, np.cumsum(moved & (leaps | restarts)))
    if not wells[-1]:
        return np.full(len(places), stem)
    # Rows that come back to a place are sorted otherwise than by well.
    sites = np.unique(np.nan_to_num(places), axis=0, return_inverse=True)[1].ravel()
    if np.unique([sites, wells], axis=1).shape[1] > sites.max() + 1:
        wells = sites
    return np.char.add(f"{stem} ", (wells + 1).astype(str))


def by_well(wells: np.ndarray, among: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each well's name, and its rows `among` those that count."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(wells[rows], kind="stable")]
    names, firsts = np.unique(wells[rows], return_index=True)
    return zip(names.tolist(), np.split(rows, firsts[1:]), strict=False)
