"""The distribution that a chain explores: a model's active terms, at one level of coarseness."""

import dataclasses
import functools

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.model import Model, allowed_codes
from mpsdsl.core.model.term import BoundTerm, bind
from mpsdsl.core.model.tracker import Domain, Tracker, is_constraint
from mpsdsl.core.parameters import Parameters


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """The density `exp(−Σ weight · energy)`, over the images that honour the hard data.

    Attributes:
        terms: those of the model whose weight is not zero, bound to `domain`.
        cells, flags: the constrained cells, and `[cell, code]` whether each may take a code.
    """

    domain: Domain
    terms: tuple[BoundTerm, ...]
    cells: np.ndarray
    flags: np.ndarray
    parameters: Parameters

    @property
    def trackers(self) -> tuple[Tracker, ...]:
        return tuple(term.tracker for term in self.terms)

    @property
    def weights(self) -> np.ndarray:
        return np.array([term.weight for term in self.terms])

    @property
    def has_data(self) -> bool:
        return any(tracker.has_data for tracker in self.trackers)

    @property
    def simulated_only(self) -> bool:
        """Whether part of the prior has no formula, and acts through the moves alone."""
        return any(term.term._simulated_only for term in self.terms)

    @functools.cached_property
    def tempered(self) -> np.ndarray:
        """`[term]`: whether it is in the likelihood, and a lower weight would weaken it."""
        return np.array([not (x.in_prior or is_constraint(x.tracker)) for x in self.terms], bool)

    @property
    def free_cells(self) -> int:
        return self.domain.size - int(np.sum(self.flags.sum(axis=1) == 1))

    def honouring_data(self, codes: np.ndarray) -> np.ndarray:
        """The image with each forbidden code replaced by an allowed one."""
        flat = codes.astype(np.uint8).ravel()
        wrong = ~self.flags[np.arange(len(self.cells)), flat[self.cells]]
        flat[self.cells[wrong]] = self.flags[wrong].argmax(axis=1)
        return flat.reshape(self.domain.shape)


def target_of(model: Model, coarsening: int = 1) -> Target:
    """On the model's own grid, or on one `coarsening` times as coarse."""
    domain = dataclasses.replace(model._domain, coarsening=coarsening)
    terms = tuple(_rebound(term, domain) for term in model._terms if term.weight)
    cells, flags = allowed_codes(terms, domain)
    # Separate wells may contradict each other within a coarse cell, which is then left free.
    flags[~flags.any(axis=1)] = True
    return Target(domain, terms, cells, flags, model._parameters)


def _rebound(term: BoundTerm, domain: Domain) -> BoundTerm:
    if domain.coarsening == 1:
        return term
    try:
        return bind(term.term, domain, name=term.name, weight=term.weight, in_prior=term.in_prior)
    except InputError as error:
        raise InputError(
            f"levels is too high: on cells {domain.coarsening} times as large, {error}"
        ) from None
