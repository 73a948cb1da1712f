"""Give a posterior the fields of its data's properties. They are made when first asked for."""

import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import BoundTerm, codes_of
from mpsdsl.core.parameters import median
from mpsdsl.core.results.posterior import Posterior, Property
from mpsdsl.likelihoods import fields
from mpsdsl.running.local import cores, one_blas_thread

# The draws are dealt into this many parts, each of which hands its Jacobians on from draw to draw.
_PARTS = 8


def with_fields(model: Model, posterior: Posterior) -> Posterior:
    def varies(bound: BoundTerm) -> bool:
        options = getattr(bound.term, "_options", {}) | posterior.found.get(bound.name, {})
        return bool(options.get("variability"))

    by_name: dict[str, list[BoundTerm]] = {}
    for term in sorted(model._terms, key=lambda x: not varies(x)):
        if term.weight and term.measurement:
            by_name.setdefault(term.measurement.properties.name, []).append(term)
    properties = {}
    for name, terms in by_name.items():
        values, titles = terms[0].measurement.properties.values, model._parameters.titles
        properties[name] = Property(
            np.array([median(x) for x in values.values()]),
            tuple(titles[terms[0].name].get(x, "") for x in values),
            _Variation(model, [x.name for x in terms], posterior) if varies(terms[0]) else None,  # type: ignore[arg-type]
        )
    return dataclasses.replace(posterior, _properties=properties)


class _Variation:
    """Acts as an array `[draw, *grid.shape]`, so that a saved file holds it.

    `names` are those of the terms that see the property. The first says how it varies.
    """

    def __init__(self, model: Model, names: list[str], posterior: Posterior) -> None:
        self.model, self.names, self.posterior = model, names, posterior

    @property
    def shape(self) -> tuple[int, ...]:
        return self.posterior._images.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values, dtype, copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._values,)

    @functools.cached_property
    def _values(self) -> np.ndarray:
        checks.fits_memory("the fields", 12 * self.posterior.values.size, "lower keep=")
        found, model = np.empty(self.shape, np.float32), self.model._given(self.posterior.found)

        def fill(part: int, draws: np.ndarray) -> None:
            rng = np.random.default_rng(
                checks.child(checks.seeds(self.posterior.seed), 2**31, part)
            )
            for draw, field in zip(
                draws, fields.variations(self._states(model, draws), rng), strict=True
            ):
                found[draw].flat = field

        with ThreadPoolExecutor(cores()) as pool, one_blas_thread():
            list(pool.map(fill, range(_PARTS), np.array_split(np.arange(len(found)), _PARTS)))
        return found

    def _states(self, model: Model, draws: np.ndarray) -> Iterator[fields.State]:
        measured = {x.name: x.measurement for x in model._terms}
        for draw in draws:
            drawn, terms = self.posterior._parameters_of(draw), []
            for name in self.names:
                numbers = model._parameters.seen_by(name, drawn)
                terms.append(measured[name].at(measured[name].normal_of(numbers)))
            yield codes_of(self.posterior._images[draw], model._domain), terms
