"""Sort the tables in a user's files into logs, collars and deviation surveys."""

from typing import Any, NamedTuple

from mpsdsl.core import checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.io import detect
from mpsdsl.io.columns.declared import WellColumns
from mpsdsl.io.opening import opened
from mpsdsl.io.text.names import facies_rank, well_column
from mpsdsl.io.text.table import Table

from .surveys import has_angles

_LEVELS = {"from", "to", "md", "depth", "tvd", "tvdss", "elevation", "z"}


class Bundle(NamedTuple):
    """The tables of one file, such as the sheets of a workbook."""

    logs: list[Table]
    collars: list[Table]
    surveys: list[Table]


def tables_in(
    path: PathLike, member: str | None, limit: int, decimal: str | None, variable: Any = None
) -> list[list[Table]]:
    """The tables of each file that the path stands for."""
    with opened(path, member, limit, decimal, detect.WELL_SUFFIXES) as sources:
        found = [detect.well_tables(source, variable) for source in sources]
    return [[table for tables in found for table in tables]] if sources[0].sheet else found


def sorted_out(tables: list[Table], variable: Any) -> Bundle:
    """Of several tables with levels, the logs are those that most surely hold the facies."""
    bundle, ranked = Bundle([], [], []), []
    for table in tables:
        found, well = WellColumns(table), well_column(table.names)
        names = [name.casefold() for name in table.names]
        ranks = [facies_rank(x, table.description(i)) for i, x in enumerate(table.names)]
        # "Type" or "Code", whose rank is 2, may as well be that of a hole or of a tool.
        rank = 9 if str(variable).casefold() in names else max(ranks)
        sure, wells = rank not in (0, 2), [] if well is None else table.rows.as_written(well)
        single = wells and len(set(wells)) == len(wells) and not found.every("from", "to")
        if tables[1:] and "x" in found and single and not sure and not table.descriptions:
            bundle.collars.append(table)
        elif has_angles(found) and not sure and (tables[1:] or "azimuth" in found):
            bundle.surveys.append(table)
        else:
            ranked.append((bool(found.every(*_LEVELS)), sure, rank > 0, table))
    best = max((x[:3] for x in ranked), default=None)
    bundle.logs.extend(x[3] for x in ranked if x[:3] == best)
    if others := [x[3].source.name for x in ranked if x[0] and x[:3] != best]:
        bundle.logs[0].source.warn(
            f"it was read as the log, and {checks.listing(others)} left out; member= chooses"
        )
    return bundle
