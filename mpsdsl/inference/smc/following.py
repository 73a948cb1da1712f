"""Moves that lead a run from the surrogate to a simulator that is far from linear.

The noise starts as the data's own plus the stand-in's error, and that error is taken out in stages.
Each stage linearises the simulator about the run's own image. Within it, the compiled loop makes
a *series* of flips under that tangent, and one call of the simulator then corrects the tangent's
constant, and its slopes in the cells that changed.

As in the method of Levenberg and Marquardt, each series is tethered to its first image: a flip
costs a fraction of the square of its effect on the data, since the tangent's error grows with that.
The tether is tightened, and then the series is shortened, until that error is a small part of the
residuals. A series that does much harm is undone. A run that has not fitted a stage's data weighs
them more in the next, which takes it over barriers in the prior's energy.

This is not an exact sampler. It needs a hundred calls for a run, where an exact one needs millions.
"""

import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np

from mpsdsl.inference.mcmc.chain import Chain, Draw, Regime, draw_of, fresh_rng_state
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.likelihoods.cells.energies import CellEnergies
from mpsdsl.likelihoods.linear_tracker import Columns, track_linear
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.likelihoods.noise import Noise
from mpsdsl.likelihoods.physics import Linearisation

from .loop import Start, Walker
from .surrogate import Surrogate, stand_in

MOST_STAGES = 12
# The last stage keeps an error with at most this fraction of the noise's variance.
_LAST_ERROR = 0.05
# A stage may end once it has fitted the data to this misfit.
_FITTED = 1.1
# It must also have made this many flips for each cell, in at least three series.
_SWEEPS = 15
# After a series, the tangent's error should have this fraction of the residuals' variance.
_FIRST_TRUST = 0.5
# That aim falls to this fraction in the last stage.
_LAST_TRUST = 0.1
# A series is undone if it does this many times as much harm as that aim allows.
_UNDONE = 3.0
# The tether's fraction is at most this. Beyond it, the series are shortened instead.
_TIGHTEST = 1.5
# A run that falls behind raises the likelihood's weight by up to this factor, except in the last
# two stages.
_MOST_PUSH = 4.0


@dataclasses.dataclass(frozen=True, eq=False)
class Following:
    """Each run makes at most `calls` calls of each simulator once it has been chosen."""

    setup: ChainSetup
    calls: int
    stages: int
    flips: int  # of a stage
    last_series: int  # those between the draws
    update: int  # the calls with which a stage begins

    @classmethod
    def of(cls, surrogate: Surrogate, move: Move, calls: int) -> Self:
        target = surrogate.target
        domain, terms = target.domain, list(target.terms)
        for i, term in surrogate.rough.items():
            if term.meter:  # the chain sees a linear term, which each stage replaces
                tracker = _tracker(np.zeros((term.size, domain.size)), term.values)
                terms[i] = dataclasses.replace(terms[i], tracker=tracker, measurement=None)
            else:
                terms[i] = terms[i].given(term)
        tether = _tether(np.zeros((domain.size, len(domain.categories))))
        followed = terms[min(surrogate.simulators)]
        terms.append(dataclasses.replace(followed, tracker=tether, weight=1.0))
        setup = set_up(dataclasses.replace(target, terms=tuple(terms)), move, sampling=True)
        update = max(x.calls_an_update for x in surrogate.simulators.values())
        # Each draw takes a series, and where calls are short, several draws share one.
        last = int(np.clip(calls // 4, 1, surrogate.draws))
        left = calls - last - update
        stages = int(np.clip(left // (update + 2), 1, MOST_STAGES))
        return cls(setup, left, stages, _SWEEPS * domain.size, last, update)

    def weigh(
        self, images: np.ndarray, surrogate: Surrogate, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The simulator itself chooses among the passes."""
        terms = [surrogate.target.terms[i] for i in surrogate.unguided]
        gains = [-sum(x.weight * x.energy(codes) for x in terms) for codes in images]
        return -np.array([_excess(surrogate, codes) for codes in images]), np.array(gains)

    def walker(self, start: Start, surrogate: Surrogate, rng: np.random.Generator) -> Walker:
        return _Follower(self, start.codes, surrogate, rng)


def _excess(surrogate: Surrogate, codes: np.ndarray) -> float:
    """How much worse an image fits under the true physics, with the stand-ins' wide noise."""
    total = 0.0
    for i, term in surrogate.simulators.items():
        noise = Noise.of((data := surrogate.stand_ins[i].data).covariance)
        worse = noise.energy(term.residuals(codes)) - noise.energy(data.residuals(codes))
        total += surrogate.target.weights[i] * worse
    return np.inf if np.isnan(total) else total


def _tether(energies: np.ndarray) -> CellEnergies:
    return CellEnergies(np.arange(len(energies)), energies, len(energies))


def _tracker(matrix: np.ndarray, values: np.ndarray) -> Any:
    zeros = np.zeros(len(matrix))
    return track_linear(Columns(matrix, None), values, zeros, Noise(zeros + 1))


class _Tangent:
    """One term's stand-in for a stage, in units of the stage's noise."""

    def __init__(self, term: Measurement, physics: Linearisation) -> None:
        data = stand_in(term, physics).data
        self.term, self.values = term, data.values
        self.whitener = Noise.of(data.covariance).whiten(np.eye(term.size))
        self._tracker = _tracker(self.whitener @ physics.matrix, self.values)
        # A view of the tracker's entries, so that `learn` changes both.
        self.matrix = self._tracker.columns.matrix()[: term.size]
        self.leverage = np.sum(self.matrix**2, axis=0)

    def residuals(self, codes: np.ndarray) -> np.ndarray:
        """Under the true physics."""
        return self.whitener @ self.term.residuals(codes)

    def predict(self, codes: np.ndarray) -> np.ndarray:
        return self.matrix @ self.values[codes.ravel()]

    def learn(self, old: np.ndarray, new: np.ndarray, error: np.ndarray) -> None:
        """Broyden's update, from the `error` in predicting the change between two images."""
        cells = np.flatnonzero(old != new)
        change = self.values[new.flat[cells]] - self.values[old.flat[cells]]
        blame = self.leverage[cells] * change
        if np.isfinite(error).all() and blame @ change > 0:
            self.matrix[:, cells] += np.outer(error, blame / (blame @ change))

    def effects(self, codes: np.ndarray) -> np.ndarray:
        """`[cell, code]`: the squared length of what that change would do to the data."""
        return self.leverage[:, None] * (self.values - self.values[codes.ravel(), None]) ** 2

    def tracker(self, observed: np.ndarray) -> Any:
        return eqx.tree_at(lambda x: x.observed, self._tracker, observed)


class _Follower(Walker):
    def __init__(
        self, moves: Following, codes: np.ndarray, surrogate: Surrogate, rng: np.random.Generator
    ) -> None:
        self.moves, self.surrogate, self.rng = moves, surrogate, rng
        self.measurements, self.weights = surrogate.measurements, moves.setup.target.weights
        self.size = sum(x.size for x in surrogate.simulators.values())
        self.damping, self.push, self.calls_left, self.drawn = 0.1, 1.0, moves.calls, 0
        self.chain = Chain(moves.setup, codes, fresh_rng_state(rng))
        ratio = surrogate.log_ratio(codes, rng) + surrogate.log_constant()
        self.log_weight = ratio + _excess(surrogate, codes) if np.isfinite(ratio) else -np.inf

    def advance(self, stage: int) -> float:
        stages, flips = self.moves.stages, self.moves.flips
        progress = stage / (stages - 1) if stages > 1 else 1.0
        self._relinearise(progress)
        trust, made = _FIRST_TRUST * (_LAST_TRUST / _FIRST_TRUST) ** progress, 0
        allowed = self.calls_left // (stages - stage) - self.moves.update
        self.calls_left -= self.moves.update
        for _ in range(allowed):
            made, self.calls_left = made + self._series(trust), self.calls_left - 1
            if made >= flips and self._misfit() < _FITTED:
                break
        # Few data can be further off than usual by chance, which is no reason to push.
        push = self.push * (self._misfit() / max(_FITTED, 1 + 0.9 / np.sqrt(self.size))) ** 2
        self.push = np.clip(push, 1, _MOST_PUSH) if stage + 3 < stages else 1.0
        return 0.0

    def draw(self) -> Draw:
        draws, series = self.surrogate.draws, self.moves.last_series
        if self.drawn * series % draws < series:
            self._series(_LAST_TRUST, last=True)
        self.drawn += 1
        codes, energies = self.chain.codes, self.chain.energies[:-1]
        for i in self.surrogate.physics:
            energies[i] = self.measurements.terms[i].misfit(codes) + self.measurements.energies[i]
        return draw_of(self.measurements, codes, energies, self.rng)

    def _relinearise(self, progress: float) -> None:
        """Begin a stage, whose `progress` runs from 0 to 1, and update the unknowns."""
        codes, errors, physics = self.chain.codes, {}, self.surrogate.physics
        for i in self.surrogate.simulators:
            noise, error = self.measurements.terms[i].gaussian, self.surrogate.error_of(i)
            excess = np.mean(np.diag(error) / noise.deviations() ** 2)
            errors[i] = error * min(_LAST_ERROR / (excess + 1e-300), 1) ** progress
        if self.measurements.have_unknowns:
            wider = self.measurements.allowing(errors).redrawn(codes, self.rng)
            self.measurements = self.measurements.restored(wider.latents())
            self.chain.adopt_unknowns(self.measurements)
        self.tangents = {}
        for i, error in errors.items():
            term, own = self.measurements.terms[i], physics[i]
            assert own is not None
            if term.physics.relinearises:
                own = term.physics.linearise(term.field(codes)[None])
            self.tangents[i] = _Tangent(term, own._replace(covariance=error))
        self._centre(codes, {i: x.residuals(codes) for i, x in self.tangents.items()})

    def _centre(self, codes: np.ndarray, residuals: dict[int, np.ndarray]) -> None:
        """Make the tangents true for this image."""
        self.residuals, self.observed, trackers = residuals, {}, {}
        for i, x in self.tangents.items():
            self.observed[i] = np.nan_to_num(residuals[i]) + x.predict(codes)
            trackers[i] = x.tracker(self.observed[i])
        effects: Any = sum(self.weights[i] * x.effects(codes) for i, x in self.tangents.items())
        trackers[-1] = _tether(min(self.damping, _TIGHTEST) / 2 * effects)
        self.chain.replace_trackers(trackers)

    def _squares(self, residuals: dict[int, np.ndarray]) -> float:
        """Infinite where the simulator has failed."""
        total = sum(self.weights[i] * x @ x for i, x in residuals.items())
        return np.inf if np.isnan(total) else total

    def _misfit(self) -> float:
        """Under the stage's noise."""
        return np.sqrt(self._squares(self.residuals) / self.size)

    def _series(self, trust: float, last: bool = False) -> int:
        """Make one, and return its number of flips.

        Nothing would repair the harm of the `last` ones, so those must leave the data fitted.
        """
        flips = int(max(self.moves.flips / 3 * min(_TIGHTEST / self.damping, 1) ** 2, 64))
        before, weights = self.chain.branch(fresh_rng_state(self.rng)), self.weights.copy()
        weights[[*self.tangents, -1]] *= self.push
        self.chain.flip(weights, flips, Regime(True, explores=False, redraws=False))

        codes, tangents = self.chain.codes, self.tangents.items()
        true = {i: x.residuals(codes) for i, x in tangents}
        said = {i: self.observed[i] - x.predict(codes) for i, x in tangents}
        was, allowed = self._squares(self.residuals), max(trust * self.size, 1)
        if np.isfinite(was):  # else the tangent has no constant yet, and its error says nothing
            error = self._squares({i: true[i] - said[i] for i in true})
            self.damping = _damping(self.damping, error / allowed)
        fitted = self.size + 2 * np.sqrt(2 * self.size)  # which noise seldom exceeds
        limit = fitted if last else self._squares(said) + _UNDONE * allowed
        for i, x in tangents:
            x.learn(before.codes, codes, said[i] - true[i])
        if self._squares(true) > max(limit, was):
            self.chain, true = before, self.residuals
        self._centre(self.chain.codes, true)
        return flips


def _damping(damping: float, error_ratio: float) -> float:
    """Double or halve it at most, towards the value at which the tangent errs as it may.

    A failed call says little of the error, and only raises it by a fifth.
    """
    change = np.clip(error_ratio**0.7, 0.5, 2) if np.isfinite(error_ratio) else 1.2
    return float(np.clip(damping * change, 0.01, 20 * _TIGHTEST))
