"""What one chain keeps of its draws."""

import dataclasses
from typing import Self

import numpy as np

from mpsdsl.core.model.tracker import Domain
from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.target import Target


@dataclasses.dataclass(eq=False)
class ResidualSums:
    """One data term's misfit, residuals and squared residuals, each summed over the draws."""

    observed: np.ndarray
    sigma: np.ndarray
    misfit: float
    sum: np.ndarray
    squares: np.ndarray
    failed: int = 0  # the draws that are left out, since the physics had no result for them


@dataclasses.dataclass(eq=False)
class Draws:
    """Summaries of every draw, and the images of some. The first `count` rows are filled."""

    count: int
    changed: int  # the draws that differ from the one before
    last: np.ndarray
    images: np.ndarray  # [kept draw, *shape]
    counts: np.ndarray  # [category, *shape]
    energies: np.ndarray  # [draw, term], weighted
    proportions: np.ndarray  # [draw, category]
    moves: np.ndarray  # as in `AcceptanceStats`
    fits: dict[str, ResidualSums]
    parameters: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # [draw, ...]

    @classmethod
    def empty(cls, target: Target, moves: int, draws: int, keep: int) -> Self:
        """Room for the summaries of `draws` draws, and for `keep` of their images."""
        categories, shape = len(target.domain.categories), target.domain.shape
        return cls(
            count=0,
            changed=0,
            last=np.zeros(shape, np.uint8),
            images=np.zeros((keep, *shape), np.uint8),
            counts=np.zeros((categories, *shape), np.int32),
            energies=np.zeros((draws, len(target.terms))),
            proportions=np.zeros((draws, categories)),
            moves=np.zeros((moves, 3), int),
            fits={},
        )

    def kept(self, count: int) -> int:
        """How many images are kept of the first `count` draws: evenly spread, from the first on."""
        return -(-count * len(self.images) // len(self.energies))

    def add(self, draw: Draw, domain: Domain) -> None:
        codes, (energies, fits, parameters) = domain.masked(draw.codes), draw[1:]
        for name, value in parameters.items():
            if name not in self.parameters:
                self.parameters[name] = np.zeros((len(self.energies), *np.shape(value)))
            self.parameters[name][self.count] = value
        if self.kept(self.count + 1) > self.kept(self.count):
            self.images[self.kept(self.count)] = codes
        for code, counts in enumerate(self.counts):
            cells = codes == code
            counts += cells
            self.proportions[self.count, code] = np.count_nonzero(cells)
        self.proportions[self.count] /= self.proportions[self.count].sum()
        # R-hat ranks the energies, so equal ones must tie despite the running sums' rounding.
        self.energies[self.count] = energies.round(7) + 0.0
        for name, fit in fits.items():
            zeros = np.zeros((2, len(fit.observed)))
            sums = self.fits.setdefault(name, ResidualSums(fit.observed, fit.sigma, 0.0, *zeros))
            sums.sigma = sums.sigma + (fit.sigma - sums.sigma) / (self.count + 1)
            if np.isnan(fit.misfit):
                sums.failed += 1
                continue
            sums.misfit += fit.misfit
            sums.sum += fit.residuals
            sums.squares += fit.residuals**2
        self.changed += bool(self.count and np.any(codes != self.last))
        self.count, self.last = self.count + 1, codes
