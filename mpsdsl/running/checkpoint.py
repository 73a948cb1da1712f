"""A file from which a run resumes."""

import hashlib
import math
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mpsdsl.core import archive, checks
from mpsdsl.core.atomic import check_writable
from mpsdsl.core.errors import FormatError, InputError, MpsError, MpsWarning
from mpsdsl.core.model.model import Model, allowed_codes
from mpsdsl.core.records import to_plain

from .work import Record

# Writes are at least this many seconds apart, and take at most this fraction of the run's time.
_LEAST_WAIT, _MOST_FRACTION = 1.0, 0.03
# Another release may add up the same energy in another order.
_ROUNDING = 1e-9
# Files without this key are from releases that made some terms from the same input in another way.
# Under it, an identity says by what fraction that can change each term's energy.
_REVISED = "the revised terms"
# Under this key stands what the data gave for the terms' unset arguments.
FOUND = "what was found"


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
            self.identity = dict(self._stored["identity"]) if self._stored else {}
            self.seed = self.identity["seed"] if self._stored else None
            self.records = {int(i): x for i, x in self._stored.get("records", {}).items()}
            self.calls: dict[str, dict[str, np.ndarray]] = {
                name: dict(zip(x["keys"], x["results"], strict=True))
                for name, x in self._stored.get("calls", {}).items()
            }
            self.finished = set(self._stored.get("finished", ()))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise self._damaged() from None
        self._lock = threading.RLock()
        self._due, self._changed, self._warned = 0.0, False, False

    def agree(self, identity: dict[str, Any]) -> None:
        """Refuse a file that another run wrote. One from a run's preparation knows less of it."""
        begun = "number of runs" in self.identity
        slack = {} if _REVISED in self.identity else identity.get(_REVISED, {})
        for name, value in identity.items():
            found, tolerance = self.identity.get(name), slack.get(name, _ROUNDING)
            known = name != _REVISED and (begun or name in self.identity)
            if known and not _same(found, value, tolerance):
                values = f" ({found} there, {value} here)" * (len(f"{found}{value}") < 100)
                raise InputError(
                    f"the checkpoint {self.path} belongs to another model or run: the two differ "
                    f"in {name}{values}. Name another file, or delete it to start over"
                )
        self.identity |= identity

    def open(self, restore: Callable[[Any], Record], identity: dict[str, Any]) -> None:
        """Read the records, or start a new file."""
        self.agree(identity)
        try:
            self.records = {i: restore(x) for i, x in self.records.items()}
        except (KeyError, TypeError, ValueError, AttributeError):
            raise self._damaged() from None
        if not self._stored:
            self._write()

    def _damaged(self) -> FormatError:
        return FormatError(f"{self.path} is a damaged checkpoint; delete it to start over")

    def keep(self, index: int, record: Record, finished: bool) -> None:
        self.records[index], self._changed = record, True
        if finished:
            self.finished.add(index)
        if time.monotonic() >= self._due:
            self.flush()

    def keep_calls(self, term: str, results: dict[str, np.ndarray]) -> None:
        """Of a simulator, by their fields' keys. A run's preparation repeats from them."""
        with self._lock:
            self.calls.setdefault(term, {}).update(results)
            self._changed = True
            if time.monotonic() >= self._due:
                self.flush()

    def flush(self) -> None:
        """Write any new records. If that fails, as on a full disk, warn once and go on."""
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
            "identity": self.identity,
            "records": to_plain(self.records),
            "finished": sorted(self.finished),
            "calls": {
                name: {"keys": list(x), "results": np.array(list(x.values()))}
                for name, x in self.calls.items()
            },
        }
        try:
            archive.write(self.path, "checkpoint", content)
            self._changed = False
        finally:
            self._due = began + max(_LEAST_WAIT, (time.monotonic() - began) / _MOST_FRACTION)


def _same(a: Any, b: Any, tolerance: float) -> bool:
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=tolerance, abs_tol=1e-11)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(_same(*x, tolerance) for x in zip(a, b, strict=True))
    return bool(a == b)


def digest(*arrays: Any) -> str:
    """A hash of the arrays' shapes and values, which does not depend on their types."""
    summary = hashlib.sha256()
    for array in arrays:
        summary.update(repr(np.shape(array)).encode() + np.asarray(array, "<f8").tobytes())
    return summary.hexdigest()


def model_identity(model: Model) -> dict[str, Any]:
    """Identify a model by its energies for two fixed images, and by its data.

    Unlike a hash of its fields, that notices a change in a user's function, and stays the same
    when the library's classes change.
    """
    if model._asked:
        return model_identity(model._asked) | {FOUND: model._found}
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
    for scenario, member in model._scenarios.items():
        identity |= {f"{name} under {scenario}": x for name, x in model_identity(member).items()}
    if model.active is not None:
        identity["the active cells"] = digest(model.active)
    for term in terms:
        identity[f"the term {term.name}"] = [term.weight, *map(term.tracker.energy, probes)]
        if fraction := term.tracker.revised():
            identity.setdefault(_REVISED, {})[f"the term {term.name}"] = fraction
        if term.measurement and term.measurement.changes:
            identity[f"the unknowns of {term.name}"] = digest(*term.measurement.identity())
        if examples := term.term._training_patterns():
            arrays = *examples[0].codes(model.categories), examples[1].offsets
            identity[f"the training image or template of {term.name}"] = digest(*arrays)
    return identity
