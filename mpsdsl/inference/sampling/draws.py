"""What each chain or run keeps of its draws, and the posterior that those make together."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.grids.image import decode
from mpsdsl.core.model.model import Model, sites_of
from mpsdsl.core.model.tracker import Domain
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.core.results.posterior import Posterior, traces
from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.running.driver import JOB_BYTES, Driver

# By default, the kept images of all chains have at most this many cells.
_KEPT_CELLS = 2**26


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

    @classmethod
    def of(cls, target: Target, draws: Sequence[Draw], keep: int) -> Self:
        found = cls.empty(target, 0, len(draws), keep)
        for draw in draws:
            found.add(draw, target.domain)
        return found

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


def kept_images(model: Model, chains: int, draws: int, keep: int | None, replicas: int = 1) -> int:
    """How many images each chain keeps. Refuses a run that would not fit in memory."""
    keep = min(keep or max(1, _KEPT_CELLS // (chains * model.grid.size)), draws)
    # Each draw has a number for each term and each share, which the diagnostics copy a few times.
    traces = 32 * chains * draws * (len(model._terms) + len(model.categories) + 1)
    checks.fits_memory(f"draws={draws} in chains={chains}", traces, "lower draws= and raise thin=")
    states = chains * (replicas + len(model.categories)) * (JOB_BYTES + 4 * model.grid.size)
    checks.fits_memory(f"chains={chains} with replicas={replicas}", states, "lower either")
    checks.fits_memory("the kept images", 6 * chains * keep * model.grid.size, "lower keep=")
    return keep


def posterior_of(
    model: Model,
    traced: Sequence[Draws],
    counted: Sequence[Draws],
    driver: Driver,
    kind: str,
    settings: dict[str, Any],
    r_hat: Callable[[np.ndarray], float],
    ess: Callable[[np.ndarray], float],
) -> Posterior:
    """With traces from `traced`, and maps and fits from `counted`. It has no findings yet."""
    count = min(chain.count for chain in traced)

    def stacked(key: str, names: Any) -> dict[Any, np.ndarray]:
        columns = np.stack([getattr(chain, key)[:count].T for chain in traced], axis=1)
        return dict(zip(names, columns, strict=True))

    energies = {term.name: np.zeros((len(traced), count)) for term in model._terms}
    energies |= stacked("energies", [term.name for term in model._terms if term.weight])
    proportions = stacked("proportions", model.categories)
    drawn = {k: np.array([x.parameters[k][:count] for x in traced]) for k in traced[0].parameters}
    images = np.array([chain.images[: traced[0].kept(count)] for chain in traced])
    watched = traces(energies, proportions, drawn)
    return Posterior(
        values=decode(images, model.categories),
        grid=model.grid,
        categories=model.categories,
        seed=driver.seed,
        settings={"call": "sample", "model": repr(model)} | settings,
        names=model.names,
        sites=sites_of(model),
        kind=kind,
        energies=energies,
        proportions=proportions,
        parameters=drawn,
        found=model._found,
        fits={name: _mean_fit(name, counted) for name in traced[0].fits},
        r_hat={name: r_hat(trace) for name, trace in watched.items()},
        ess={name: ess(trace) for name, trace in watched.items()},
        calls=driver.ledger.calls(),
        _counts=np.sum([chain.counts for chain in counted], axis=0),
    )


def _mean_fit(name: str, chains: Sequence[Draws]) -> DataFit:
    count = sum(chain.count - chain.fits[name].failed for chain in chains) or np.nan
    first = chains[0].fits[name]
    mean, square, misfit = (
        sum(getattr(chain.fits[name], key) for chain in chains) / count
        for key in ("sum", "squares", "misfit")
    )
    sigma = np.mean([chain.fits[name].sigma for chain in chains], axis=0)
    spread = np.sqrt(np.maximum(square - mean**2, 0))
    return DataFit(first.observed, first.observed - mean, sigma, misfit, spread)
