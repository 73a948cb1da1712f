"""A model as the particles see it: its prior, and linear, Gaussian data.

Data that are neither get a *stand-in*, which is made from some images: at first draws from the
prior, and then the particles that the last stand-in guided. So it comes to fit where the posterior
lies. What it leaves out is added to its noise (Hansen et al. 2014).

The time zero, and a shift of all values together, are integrated out: each adds j jᵀ to the noise's
covariance, where j is what one prior standard deviation of it adds to the data.
"""

import dataclasses
import functools
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.model.model import summed_cell_energies
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.core.parameters import slopes_of
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.inference.mcmc.unknowns import Measurements
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import Noise, square
from mpsdsl.likelihoods.physics import Linearisation
from mpsdsl.likelihoods.simulators.condensed import condenses

from .guidance import Guidance, Pilots, guidance
from .observations import MOST_DATA
from .particles import ParticleRuns

# The fewest particles of a run on the fine cells.
_FINE = 16
# A small grid gets more, up to this many cells in all, since a run's bias falls with its particles.
_FINE_CELLS = 2**16
# The coarse cells are about a sixteenth of all, and get this many times as many particles.
_COARSE_FACTOR = 16
# A job has at most this many runs if moves follow them, and half as many if they share one draw of
# the facies' values.
RUNS_BEFORE_MOVES = 4
# Beyond this many cells, moves nearly always follow the particles.
LARGE_GRID = 20_000
# With more data than this the unknowns are well known, and no shift is integrated out.
_MOST_INTEGRATED = 3000


def path_prior(target: Target) -> int | None:
    """The index of a term whose path particles can draw, if the target has one."""
    for index, term in enumerate(target.terms):
        usable = term.in_prior and term.weight == 1 and not target.simulated_only
        if usable and term.tracker.path_prior():
            return index
    return None


class StandIn(NamedTuple):
    """For one measurement.

    Attributes:
        shifts: `[unknown, shift]`: the orthonormal changes of its unknowns that are integrated out.
        common: what the shift of all values adds to the data, if it is among them.
        log_constant: what turns exp(−energy) into a density of the data.
    """

    data: LinearData
    shifts: np.ndarray
    common: np.ndarray | None
    log_constant: float


def stand_in(term: Measurement, physics: Linearisation | None) -> StandIn:
    """`physics` is None where that is linear."""
    scaled: Any = np.asarray
    if physics is None:
        data = (term.tracker().linear_data() or [])[0]
    else:
        observed, scaled = term.observed - term.added - physics.constant, physics.scaled
        data = LinearData(physics.matrix, scaled(term.values), observed, term.gaussian.covariance())
    errors = [physics.covariance] if physics and physics.covariance is not None else []
    (shifts, of_values), normal, common = _shifts(term), term.latent.normal, None
    if shifts.size:

        def level(normal: np.ndarray) -> np.ndarray:
            coefficients = term.coefficients_at(term.numbers_at(normal))
            return coefficients[0] + data.matrix.sum(axis=1) * scaled(coefficients[1:]).mean()

        effects = slopes_of(level, normal) @ shifts
        # The prior is centred on zero, not on this state.
        data = data._replace(observed=data.observed + effects @ (normal @ shifts))
        errors, common = [*errors, effects @ effects.T], effects[:, -1] if of_values else None
    if not errors:
        return StandIn(data, shifts, common, term.gaussian.log_constant())
    covariance = sum(errors, square(data.covariance))
    constant = -np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    return StandIn(data._replace(covariance=covariance), shifts, common, constant)


def _shifts(term: Measurement) -> tuple[np.ndarray, bool]:
    """Return them, and whether the last is that of all values. Scaled data see neither."""
    names, axes = list(term.unknowns), np.eye(len(term.unknowns))
    if not names or term.size > _MOST_INTEGRATED or term.gain is not None:
        return axes[:, :0], False
    found = [axes[names.index("time_zero")]] if "time_zero" in names else []
    slopes = slopes_of(lambda x: term.properties.at(term.numbers_at(x)), term.latent.normal)
    if of_values := bool(np.all(slopes.any(axis=1))):
        common = np.linalg.lstsq(slopes, np.ones(len(slopes)), rcond=1e-300)[0]
        found.append(common / np.linalg.norm(common))
    return np.reshape(found, (len(found), len(axes))).T, of_values


@dataclasses.dataclass(frozen=True, eq=False)
class Surrogate:
    """Terms go by their index in the target.

    Attributes:
        linear: the terms that are linear and Gaussian, and guide as they are.
        physics: those that guide through stand-ins, with their linearised physics.
        unguided: those that only have an energy. Some of them have a stand-in in `probed`.
        draws, asked: each run's draws, and its particles if the user chose them.
        averaged, firm: as for `guidance`.
    """

    target: Target
    prior: int
    pilots: Pilots
    measurements: Measurements
    linear: dict[int, list[LinearData]]
    physics: dict[int, Linearisation | None]
    unguided: list[int]
    draws: int
    asked: int | None
    probed: dict[int, LinearData] = dataclasses.field(default_factory=dict)
    averaged: bool = False
    firm: bool = False

    @classmethod
    def of(cls, target: Target, draws: int, particles: int | None) -> Self:
        """Its physics has yet to be linearised."""
        index, terms = path_prior(target), dict(enumerate(target.terms))
        assert index is not None
        prior, measurements = terms.pop(index).tracker.path_prior(), Measurements.of(target)
        assert prior is not None
        rough = {i: x for i, x in measurements.terms.items() if x.changes or not x.physics.linear}
        for i, x in rough.items():
            _check_size(terms[i].name, x)
        offers = {i: x.tracker.linear_data() for i, x in terms.items() if i not in rough}
        linear = {i: data for i, data in offers.items() if data is not None}
        unguided = [i for i in offers if i not in linear and not terms[i].tracker.cell_energies()]
        pilots = Pilots(prior, max([0, *(x.physics.pilots_needed for x in rough.values())]))
        physics = dict.fromkeys(rough)
        return cls(target, index, pilots, measurements, linear, physics, unguided, draws, particles)

    @property
    def rough(self) -> dict[int, Measurement]:
        """The measurements that have stand-ins."""
        return {i: self.measurements.terms[i] for i in self.physics}

    @property
    def simulators(self) -> dict[int, Measurement]:
        return {i: x for i, x in self.rough.items() if x.meter}

    @property
    def has_unknown_values(self) -> bool:
        return any(x.has_unknown_values for x in self.measurements)

    def error_of(self, term: int) -> np.ndarray:
        """The covariance of what that term's linearised physics leaves out."""
        known = getattr(self.physics[term], "covariance", None)
        return np.zeros((self.rough[term].size,) * 2) if known is None else known

    def at(self, normal: np.ndarray) -> Self:
        """With other values of the parameters."""
        return replace(self, measurements=self.measurements.at(normal))

    def under(self, target: Target) -> Self:
        """The same stand-ins, for a target that differs only in its path's prior."""
        prior = target.terms[self.prior].tracker.path_prior()
        assert prior is not None
        return replace(self, target=target, pilots=replace(self.pilots, prior=prior))

    def revised(self, target: Target) -> Self:
        """For a target in which some measurements have other options. Other physics is None."""
        new, old = self.of(target, self.draws, self.asked), self.target.terms
        same = [i for i, x in enumerate(old) if x.measurement is target.terms[i].measurement]
        kept = {i: x for i, x in self.measurements.terms.items() if i in same}
        return replace(
            new,
            pilots=self.pilots if self.pilots.least >= new.pilots.least else new.pilots,
            measurements=new.measurements.with_terms(kept).restored(self.measurements.latents()),
            physics={i: self.physics.get(i) for i in new.physics},
            probed=self.probed,
            averaged=self.averaged,
            firm=self.firm,
        )

    @functools.cached_property
    def stand_ins(self) -> dict[int, StandIn]:
        return {i: stand_in(x, self.physics[i]) for i, x in self.rough.items()}

    @functools.cached_property
    def _joined(self) -> list[tuple[LinearData, float]]:
        """The weighted stand-ins and their constants. Those with a `common` shift become one."""
        groups: dict[object, list[int]] = {}
        for i, x in self.stand_ins.items():
            values = self.measurements.places(i)[: len(x.data.values)]
            key = i if x.common is None else (*values, *x.data.values)
            groups.setdefault(key, []).append(i)
        found, weights = [], self.target.weights
        for group in groups.values():
            parts = [self.stand_ins[i] for i in group]
            data = [_weighted(x.data, weights[i]) for i, x in zip(group, parts, strict=True)]
            if len(group) == 1:
                found.append((data[0], weights[group[0]] * parts[0].log_constant))
                continue
            own = [x.common / np.sqrt(weights[i]) for i, x in zip(group, parts, strict=True)]
            blocks = (x.covariance - np.outer(j, j) for x, j in zip(data, own, strict=True))
            covariance = linalg.block_diag(*blocks) + np.outer(*[np.concatenate(own)] * 2)
            matrix = sparse.vstack([x.matrix for x in data], "csr")
            whole = LinearData(
                matrix, data[0].values, np.hstack([x.observed for x in data]), covariance
            )
            found.append((whole, -np.linalg.slogdet(2 * np.pi * covariance)[1] / 2))
        return found

    @functools.cached_property
    def _noises(self) -> list[Noise]:
        return [Noise.of(data.covariance) for data, _ in self._joined]

    def log_ratio(self, codes: np.ndarray, rng: np.random.Generator) -> float:
        """The log of the true likelihood of an image over the stand-ins' exp(−energy)."""
        total = self.measurements.log_marginal(list(self.physics), codes, rng)
        for (data, _), noise in zip(self._joined, self._noises, strict=True):
            total += noise.energy(data.residuals(codes)) + data.rest
        return total

    def log_constant(self, without_stand_ins: bool = True) -> float:
        """What turns the particles' weight into a density of the other terms' data."""
        terms = enumerate(self.target.terms)
        skipped = self.physics if without_stand_ins else ()
        return sum(x.weight * x.tracker.log_constant() for i, x in terms if i not in skipped)

    def stand_ins_constant(self) -> float:
        return sum(constant for _, constant in self._joined)

    def linear_data(self) -> list[LinearData]:
        """All that guide, with their terms' weights."""
        exact, weights = self.linear | {i: [x] for i, x in self.probed.items()}, self.target.weights
        linear = [_weighted(x, weights[i]) for i, data in exact.items() for x in data]
        return linear + [data for data, _ in self._joined]

    def particles(self) -> ParticleRuns:
        """Under the guides that these data make."""
        target, linear, asked = self.target, self.linear_data(), self.asked
        others = [x for i, x in enumerate(target.terms) if i not in self.linear]
        in_cells = summed_cell_energies(others, target.domain)
        guides = guidance(self.pilots, linear, *in_cells, self.averaged, self.firm)
        coarse, fine = (asked, asked // _COARSE_FACTOR) if asked else self.usual_particles(guides)
        counts = [max(coarse, self.draws), max(fine, self.draws)]
        # Where moves are likely to follow, the trials compile the small batches that the jobs run.
        if self.physics or self.unguided or guides.approximated or target.domain.size > LARGE_GRID:
            counts.append(RUNS_BEFORE_MOVES // (2 if self.has_unknown_values else 1))
        return ParticleRuns(self.pilots.prior, guides, *counts)

    def usual_particles(self, guides: Guidance) -> tuple[int, int]:
        """On the coarse cells, and on the fine ones."""
        fine = int(np.clip(_FINE_CELLS // self.target.domain.size, _FINE, _FINE * _COARSE_FACTOR))
        # Each particle carries the residuals of all local data, which makes it costly to resample.
        return fine * (2 if guides.carried else _COARSE_FACTOR), fine

    def negated(self, term: int) -> Self:
        """With the other sign on that term's data."""
        if term in self.linear:
            data = [x._replace(observed=-x.observed) for x in self.linear[term]]
            return replace(self, linear=self.linear | {term: data})
        other = replace(self.rough[term], observed=-self.rough[term].observed)
        return replace(self, measurements=self.measurements.with_terms({term: other}))


def _check_size(name: str, term: Measurement) -> None:
    """The error of linearised physics has a covariance for all pairs of data."""
    if term.physics.linear:
        return
    what, remedy = f"the {term.size:,} data of {name}", "use some of them, as in term[::5]"
    if term.size > MOST_DATA and not condenses(term):
        raise InputError(
            f"{what} each see across the grid, and particles can look ahead to at most "
            f"{MOST_DATA:,} such data; {remedy}"
        )
    checks.fits_memory(what, 64 * term.size**2, remedy)


def _weighted(data: LinearData, weight: float) -> LinearData:
    matrix, covariance = sparse.csr_array(data.matrix), data.covariance / weight
    return data._replace(matrix=matrix, covariance=covariance, rest=data.rest * weight)
