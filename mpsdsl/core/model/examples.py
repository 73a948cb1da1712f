"""Images of a prior's geology, for likelihood terms whose meaning depends on it."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .term import BoundTerm
from .tracker import Domain, Tracker

# The prior is drawn for this many cells in all, in at most this many images.
_CELLS, _MOST_DRAWS = 200_000, 32


@dataclasses.dataclass(eq=False)
class Examples:
    """Called, it gives a prior's own draws, or else its training images; or none."""

    priors: Sequence[BoundTerm]
    domain: Domain

    @classmethod
    def of(cls, priors: Sequence[BoundTerm], domain: Domain) -> "Examples | None":
        useful = [
            x
            for x in priors
            if x.weight
            and (type(x.tracker).draw is not Tracker.draw or x.term._training_patterns())
        ]
        return cls(useful, domain) if useful else None

    def __call__(self) -> list[np.ndarray]:
        return self._images

    @functools.cached_property
    def _images(self) -> list[np.ndarray]:
        domain = self.domain
        seeds = np.random.SeedSequence(0).spawn(min(1 + _CELLS // domain.size, _MOST_DRAWS))
        for term in self.priors:
            if drawn := [x for seed in seeds if (x := term.tracker.draw(seed)) is not None]:
                return drawn
        offers = [offer[0] for term in self.priors if (offer := term.term._training_patterns())]
        volumes = offers[0].codes(domain.categories)
        return [x[0] if domain.grid.ndim == 2 else x for x in volumes]
