"""A file from which a run resumes."""

import hashlib
import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..core import archive, checks
from ..core.atomic import check_writable
from ..core.errors import FormatError, InputError, MpsError, MpsWarning
from ..core.model import Model, allowed_codes
from .work import Record

# Writing waits this many seconds, and long enough to take at most this share of the run.
_LEAST_WAIT, _MOST_SHARE = 1.0, 0.03


class Checkpoint:
    """The latest resumable record of each job. Every write replaces the file in one step."""

    def __init__(self, path: Any) -> None:
        self.path = checks.path("checkpoint", path)
        check_writable(self.path)
        self._stored: dict[str, Any] = {}
        if Path(self.path).exists():
            kind, self._stored = archive.read(self.path)
            if kind != "checkpoint":
                raise FormatError(f"{path} holds a saved {kind}, not a checkpoint; name another")
        try:
            self.seed = self._stored["identity"]["seed"] if self._stored else None
            self.records = {int(i): x for i, x in self._stored.get("records", {}).items()}
            self.finished = set(self._stored.get("finished", ()))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise FormatError(f"{path} is a damaged checkpoint; delete it to start over") from None
        self._due, self._changed, self._warned = 0.0, False, False

    def open(self, call: str, identity: dict[str, Any]) -> None:
        """Refuse a file that another run wrote, or start a new one."""
        identity = {"call": call} | identity
        for name, value in identity.items() if self._stored else ():
            found = self._stored["identity"].get(name)
            if not _same(found, value):
                values = f" ({found} there, {value} here)" * (len(f"{found}{value}") < 100)
                raise InputError(
                    f"the checkpoint {self.path} belongs to another model or run: the two differ "
                    f"in {name}{values}. Name another file, or delete it to start over"
                )
        self._identity = identity
        if not self._stored:
            self._write()

    def keep(self, index: int, record: Record, finished: bool) -> None:
        self.records[index], self._changed = record, True
        if finished:
            self.finished.add(index)
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """A full disk must not end a run that is otherwise well."""
        try:
            if self._changed:
                self._write()
        except MpsError as error:
            if not self._warned:
                self._warned = True
                message = f"{error}. The run goes on, and the earlier checkpoint is whole."
                warnings.warn(message, MpsWarning, stacklevel=2)

    def _write(self) -> None:
        began = time.monotonic()
        content = {
            "identity": self._identity,
            "records": {str(index): record for index, record in self.records.items()},
            "finished": sorted(self.finished),
        }
        try:
            archive.write(self.path, "checkpoint", content)
            self._changed = False
        finally:
            self._due = began + max(_LEAST_WAIT, (time.monotonic() - began) / _MOST_SHARE)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=1e-11, abs_tol=1e-11)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return bool(a == b)


def digest(*arrays: Any) -> str:
    """Of the arrays' shapes and values, whatever their types."""
    summary = hashlib.sha256()
    for array in arrays:
        summary.update(repr(np.shape(array)).encode() + np.asarray(array, "<f8").tobytes())
    return summary.hexdigest()


def model_identity(model: Model) -> dict[str, Any]:
    """A model by its behaviour, which covers users' functions and outlasts changes in here."""
    terms, colours = [term for term in model._terms if term.weight], len(model.categories)
    cells, flags = allowed_codes(terms, model._domain)
    probes = []
    for run in (1, 5):
        hashed = (np.arange(model.grid.size, dtype=np.uint64) // run) ** 2 * 2654435761 >> 17
        codes = (hashed % colours).astype(np.uint8)
        codes[cells] = np.where(
            flags[range(len(cells)), codes[cells]], codes[cells], flags.argmax(1)
        )
        probes.append(codes.reshape(model.grid.shape))
    identity: dict[str, Any] = {
        "the grid": repr(model.grid),
        "the categories": model.categories,
        "the terms": [term.name for term in terms],
        "the hard data": digest(cells, flags),
    }
    for term in terms:
        identity[f"the term {term.name}"] = [term.weight, *map(term.tracker.energy, probes)]
        if examples := term.term._examples():
            arrays = *examples[0].codes(model.categories), examples[1].offsets
            identity[f"the training image or template of {term.name}"] = digest(*arrays)
    return identity
