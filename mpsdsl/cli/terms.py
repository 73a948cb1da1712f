"""Data terms from tables of their own arguments.

Any exported term can have a table in a TOML file. The flags of `flags.TERMS` are a shorthand for
some of those tables.
"""

import argparse
import contextlib
import inspect
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mpsdsl as mps
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid

from .files import given, readings_in, survey_in
from .flags import TERMS
from .values import by_facies, facies_in, map_in, number_or_range


def _reader(name: str, *keywords: str) -> Callable[[Path, argparse.Namespace], Any]:
    return lambda path, options: getattr(mps, name)(path, **given(options, *keywords))


# How to read a file that is given for one of these arguments. Any other file is a map.
_READERS = {
    "sources": survey_in,
    "survey": readings_in,
    "points": _reader("read_points", "decimal", "limit", "unit"),
    "wells": _reader("read_points", "decimal", "limit", "unit"),
    "pumped": _reader("read_drawdowns", "decimal", "limit"),
    "traces": _reader("read_seismic", "window", "line_bytes"),
    "wavelet": _reader("read_wavelet", "decimal"),
}


class TermTable(NamedTuple):
    """A term's arguments. Its maps are still paths, since another table may yet set the grid."""

    origin: str  # where the user wrote it, for messages
    kind: str
    arguments: dict[str, Any]

    def term(self, grid: Grid, options: argparse.Namespace) -> Any:
        def with_maps(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: with_maps(x) for key, x in value.items()}
            return map_in(value, grid, options) if isinstance(value, Path) else value

        with _blaming(self.origin):
            arguments = with_maps(self.arguments)
            if isinstance(peak := arguments.get("wavelet"), int | float):
                interval = getattr(arguments.get("traces"), "interval", 0)
                arguments["wavelet"] = mps.ricker(peak, interval)
            return _called(getattr(mps, self.kind), arguments)


def tables_from(options: argparse.Namespace) -> list[TermTable]:
    """Those that the flags stand for, and then those in the files of --data."""
    chosen = [kind for kind, own in TERMS.items() if given(options, own[0].name)]
    if {"Tomography", "Seismic"} <= set(chosen):
        raise InputError("--times cannot share the grid of --seismic, whose last axis is time")
    tables = [table for kind in chosen for table in _of_flags(kind, options)]
    tables += [table for path in options.data or () for table in _of_file(path, options)]
    used = {x.name for kind in chosen for x in TERMS[kind]}
    used |= {x.name for table in tables for x in TERMS.get(table.kind, ()) if not x.argument}
    for file, *others in TERMS.values():
        if stray := [x for x in others if given(options, x.name) and x.name not in used]:
            raise InputError(f"{stray[0]} describes data such as {file}, and there are none")
    return tables


def _of_flags(kind: str, options: argparse.Namespace) -> Iterator[TermTable]:
    file, *others = TERMS[kind]
    if lacking := [f"{x} {x.needed}" for x in others if x.needed and not given(options, x.name)]:
        raise InputError(f"{file} needs more flags, as in {' '.join(lacking)}")
    arguments = {}
    for flag in others:
        if flag.argument and (value := getattr(options, flag.name)) is not None:
            value = by_facies(str(flag), value) if isinstance(value, list) else value
            arguments[flag.argument] = _value(flag.argument, value, options)
    paths = getattr(options, file.name)
    for path in paths if isinstance(paths, list) else [paths]:
        data = _value(str(file.argument), path, options)
        if kind == "Tomography" and not (options.sigma or given(data, "sigma", "covariance")):
            raise InputError(f"{path} gives no errors; add --sigma, as a number or as LOW:HIGH")
        yield TermTable(f"{file} {path}", kind, {str(file.argument): data} | arguments)


def _of_file(path: Path, options: argparse.Namespace) -> Iterator[TermTable]:
    with _blaming(str(path)):
        content = tomllib.loads(path.read_text("utf-8-sig"))
    for kind, found in content.items():
        for table in found if isinstance(found, list) else [found]:
            with _blaming(origin := f"{path}, [{kind}]"), contextlib.chdir(path.parent):
                if not (_is_term(kind) and isinstance(table, dict)):
                    terms = ", ".join(name for name in dir(mps) if _is_term(name))
                    raise InputError(f"this must be a table that is named after one of {terms}")
                arguments = {name: _value(name, x, options) for name, x in table.items()}
            yield TermTable(origin, kind, arguments)


def _value(argument: str, value: Any, options: argparse.Namespace) -> Any:
    """What a flag's text, or a value in a TOML file, stands for."""
    match value:
        case {"call": str(name)}:
            from scipy import stats

            keywords = {key: x for key, x in value.items() if key != "call"}
            if name.startswith("read_") and name in dir(mps):
                return _called(getattr(mps, name), keywords)
            if isinstance(getattr(stats, name, None), stats.rv_continuous):
                return getattr(stats, name)(**keywords)
            raise InputError(f"call must name a reader or a SciPy distribution; got {name!r}")
        case dict():
            values = (_value(argument, x, options) for x in value.values())
            return dict(zip(facies_in(map(str, value)), values, strict=True))
        case str() if (number := number_or_range(argument, value)) is not None:
            return number
        case str() if Path(value).suffix[1:2].isalpha():
            return _value(argument, Path(value), options)
        case Path():
            return _READERS[argument](value, options) if argument in _READERS else value.absolute()
    return value


def _is_term(name: str) -> bool:
    kind = getattr(mps, name, None)
    return isinstance(kind, type) and mps.Term in kind.__mro__[1:]


def _called(function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    signature = inspect.signature(function)
    try:
        signature.bind_partial(**arguments)  # so that a misspelt name is not called missing
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(f"{error}; the arguments are {', '.join(signature.parameters)}") from None
    return function(**arguments)


@contextlib.contextmanager
def _blaming(origin: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise InputError(f"{origin}: {error}") from error
