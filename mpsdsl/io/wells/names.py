"""Which well each row of a table belongs to."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from mpsdsl.core.grids import facies
from mpsdsl.io.source import Source
from mpsdsl.io.text import notation
from mpsdsl.io.text.table import Table


def well_key(name: str) -> str:
    """A well's name as it is compared: "bh 1" equals "BH 1", and "007" equals 7."""
    number = notation.to_number(name) if re.fullmatch(r"\s*[0-9.]+\s*", name) else None
    return facies.folded(name).replace(" ", "") if number is None else f"{number:.15g}"


def file_stem(source: Source) -> str:
    """The name of the file, or of the sheet or the zip's member, without its suffix."""
    name = PurePath(source.name).name.split(" (")[-1]
    return re.sub(r"(\.[^\W\d]\w{0,6})?(\.gz)?\)?$", "", name)


def well_names(table: Table, column: int | None) -> np.ndarray:
    """Each row's well. A spreadsheet may name it only in its first row."""
    if column is None:
        return np.full(len(table.rows.values), file_stem(table.source))
    words, spellings = table.rows.as_written(column), dict[str, str]()
    spelled = {x: spellings.setdefault(well_key(x), x) for x in dict.fromkeys(words) if x}
    names = [file_stem(table.source)]
    for word in words:
        names.append(spelled.get(word) or names[-1])
    return np.array(names[1:])


def by_well(wells: np.ndarray, among: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each well's name, and its rows `among` those that count."""
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(wells[rows], kind="stable")]
    names, firsts = np.unique(wells[rows], return_index=True)
    return zip(names.tolist(), np.split(rows, firsts[1:]), strict=False)
