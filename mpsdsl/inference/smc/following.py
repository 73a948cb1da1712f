"""Flips that lead a run from the particles' stand-in to a simulator that is far from linear.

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

import collections
import dataclasses
from collections.abc import Generator
from typing import Any, Self

import equinox as eqx
import numpy as np

from mpsdsl.core.model.data_model import DataModel, Linearisation
from mpsdsl.core.results.data_fit import DataFit
from mpsdsl.inference.mcmc.chain import Draw, Regime, draw_of
from mpsdsl.inference.mcmc.joint import new_chain
from mpsdsl.inference.mcmc.moves.flip import BoundaryFlip
from mpsdsl.inference.mcmc.setup import ChainSetup, set_up
from mpsdsl.inference.mcmc.transition import StepSettings
from mpsdsl.likelihoods.cells.energies import CellEnergies
from mpsdsl.likelihoods.linear_tracker import Columns, track_linear
from mpsdsl.likelihoods.noise import Noise, plus

from .problem import Problem
from .tempering import fresh_rng_state
from .unknown_values import StandIns

# The most stages, and the fewest series in each.
_STAGES, _LEAST_SERIES = 12, 2
# The last stage keeps an error with at most this fraction of the noise's variance.
_LAST_ERROR = 0.05
# A stage ends once it has fitted the data to this misfit and made this many flips for each cell.
_FITTED, _SWEEPS = 1.1, 15
# The variance of the tangent's error after a series, over that of the residuals: the aim in the
# first stage and in the last. A series is undone if it does this many times as much harm.
_FIRST_TRUST, _LAST_TRUST, _UNDONE = 0.5, 0.1, 3.0
# The flips of a series for each cell, and the range of the tether's fraction.
_SERIES, _LOOSEST, _TIGHTEST = 5.0, 0.01, 1.5
_FEWEST_FLIPS = 64
# A run that falls behind weighs the data up to this many times, but not in this many last stages.
_MOST_PUSH, _RELAXING = 4.0, 2


@dataclasses.dataclass(frozen=True, eq=False)
class Following:
    """It follows the terms with the indices `followed`, in at most `calls` calls of each a run.

    Attributes:
        at_once: the terms whose true likelihood enters a run's weight.
        tangents: whether the followed terms all have Jacobians.
    """

    setup: ChainSetup
    followed: list[int]
    at_once: list[int]
    unguided: list[int]
    calls: int
    tangents: bool

    @classmethod
    def of(cls, problem: Problem, stand_ins: StandIns, calls: int) -> Self:
        target, terms = problem.target, list(problem.target.terms)
        followed = [i for i, x in stand_ins.items() if x.model.meter]
        for i, model in ((i, x.model) for i, x in stand_ins.items()):
            if i in followed:  # the chain sees a linear term, which each stage replaces
                tracker = _tracker(np.zeros((model.size, target.domain.size)), model.values)
                terms[i] = dataclasses.replace(terms[i], tracker=tracker, data_model=None)
            else:
                terms[i] = terms[i].given(model)
        terms.append(
            dataclasses.replace(
                terms[followed[0]],
                tracker=_tether(np.zeros((target.domain.size, len(target.domain.categories)))),
                weight=1.0,
            )
        )
        tangents = all(stand_ins[i].model.relinearises for i in followed)
        setup = set_up(
            dataclasses.replace(target, terms=tuple(terms)), BoundaryFlip(), sampling=True
        )
        return cls(setup, followed, list(stand_ins), problem.unguided, calls, tangents)

    def in_words(self) -> str:
        return f"flips then follow the simulator for up to {self.calls:,} calls, which is not exact"

    def advice(self, fits: dict[str, DataFit]) -> list[str]:
        """On the runs' `fits`."""
        names = [self.setup.target.terms[i].name for i in self.followed]
        return [
            f"{name}: the runs ended before they had fitted the data, at {fits[name].misfit:.2f} "
            f"times the noise after {self.calls:,} calls each, so the maps may be wrong. Allow "
            "more with max_calls=" + ", or give Forward its jacobian=" * (not self.tangents) + "."
            for name in names
            if fits[name].misfit > _FITTED + 1.5 / np.sqrt(len(fits[name].observed))
        ]

    def run(
        self,
        images: np.ndarray,
        log_weights: np.ndarray,
        stand_ins: StandIns,
        draws: int,
        seed: np.random.SeedSequence,
    ) -> Generator[float, None, tuple[list[Draw], float, float]]:
        """As `Tempering.run`. The simulator itself chooses among the passes."""
        rng, terms = np.random.default_rng(seed), self.setup.target.terms
        starts = [x[rng.integers(len(x))] for x in images]
        excess = sum(
            terms[i].weight * np.array([stand_ins[i].excess(x) for x in starts])
            for i in self.followed
        )
        chosen = np.argmin(excess - rng.gumbel(size=len(starts)))
        codes = starts[chosen]
        gain = -sum(terms[i].weight * terms[i].energy(codes) for i in self.unguided)
        ratio = sum(terms[i].weight * x.log_ratio(codes, rng) for i, x in stand_ins.items())
        run, flips = _Run(self, codes, stand_ins, rng), _SWEEPS * codes.size
        overhead = max(calls_a_stage(stand_ins[i].model) for i in self.followed)
        # Each draw takes a series, and where calls are short, several draws share one.
        moved = int(np.clip(self.calls // 4, 1, draws))
        left = self.calls - len(starts) - moved - overhead
        stages = int(np.clip(left // (overhead + _LEAST_SERIES), 1, _STAGES))
        for stage, progress in enumerate(np.linspace(1, 0, stages)[::-1]):
            run.relinearise(progress)
            trust, made = _FIRST_TRUST * (_LAST_TRUST / _FIRST_TRUST) ** progress, 0
            allowed, left = left // (stages - stage) - overhead, left - overhead
            for _ in range(allowed):
                made, left = made + run.series(trust, flips), left - 1
                if made >= flips and run.misfit() < _FITTED:
                    break
            # Few data can be further off than usual by chance, which is no reason to push.
            push = run.push * (run.misfit() / max(_FITTED, 1 + 0.9 / np.sqrt(run.size))) ** 2
            run.push = np.clip(push, 1, _MOST_PUSH) if stage + 1 + _RELAXING < stages else 1.0
            yield 0.9 * (stage + 1) / stages
        found = []
        for number in range(draws):
            if number * moved % draws < moved:
                run.series(_LAST_TRUST, flips, last=True)
            found.append(run.draw())
        return found, float(log_weights[chosen] + ratio + gain), gain


def calls_a_stage(model: DataModel) -> int:
    """For the Jacobian, and for the slopes and the result of an update of the values."""
    return model.relinearises + model.has_unknown_values * (len(model.values) + 1)


def _fitted(size: int) -> float:
    """The sum of squares that noise seldom exceeds in that many data."""
    return size + 2 * np.sqrt(2 * size)


def _tether(energies: np.ndarray) -> CellEnergies:
    return CellEnergies(np.arange(len(energies)), energies, len(energies))


def _tracker(matrix: np.ndarray, values: np.ndarray) -> Any:
    zeros = np.zeros(len(matrix))
    return track_linear(Columns(matrix, None), values, zeros, Noise(zeros + 1))


class _Tangent:
    """One term's stand-in for a stage, in units of the stage's noise."""

    def __init__(self, model: DataModel, physics: Linearisation, error: np.ndarray) -> None:
        covariance = model.linear_data(physics._replace(covariance=error)).covariance
        self.model, self.values = model, physics.scaled(model.values)
        self.whitener = Noise.of(covariance).whiten(np.eye(model.size))
        self._tracker = _tracker(self.whitener @ physics.operator.columns(), self.values)
        # A view of the tracker's entries, so that `learn` changes both.
        self.matrix = self._tracker.columns.matrix()[: model.size]
        self.leverage = np.sum(self.matrix**2, axis=0)

    def residuals(self, codes: np.ndarray) -> np.ndarray:
        """Under the true physics."""
        return self.whitener @ self.model.data_fit(codes).residuals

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


class _Run:
    def __init__(
        self, following: Following, codes: np.ndarray, stand_ins: StandIns, rng: np.random.Generator
    ) -> None:
        self.rng, self.weights = rng, following.setup.target.weights
        self.damping, self.push = 0.1, 1.0
        self.stand_ins = {i: stand_ins[i] for i in following.followed}
        self.models = {i: x.model for i, x in self.stand_ins.items()}
        self.size = sum(x.size for x in self.models.values())
        self.chain = new_chain(following.setup, codes, fresh_rng_state(self.rng))
        self.chain.settle({i: x.model.latent.normal for i, x in stand_ins.items()}, rng)

    def relinearise(self, progress: float) -> None:
        """Begin a stage, whose `progress` runs from 0 to 1, and update the unknowns."""
        codes, self.tangents = self.chain.codes, {}
        for i, model in self.models.items():
            physics = self.stand_ins[i].physics
            error = plus(
                np.zeros(model.size), [0 if physics.covariance is None else physics.covariance]
            )
            excess = np.mean(np.diag(error) / model.data_fit(codes).sigma ** 2)
            error *= min(_LAST_ERROR / (excess + 1e-300), 1) ** progress
            if model.has_unknowns:
                wider = model.with_error(error).redrawn(codes, 1 / self.weights[i], self.rng)
                self.models[i] = model = model.restored(wider.latent)
            self.tangents[i] = _Tangent(model, model.tangent(codes) or physics, error)
        self._centre(codes, {i: x.residuals(codes) for i, x in self.tangents.items()})

    def _centre(self, codes: np.ndarray, residuals: dict[int, np.ndarray]) -> None:
        """Make the tangents true for this image."""
        self.residuals, self.observed, terms = residuals, {}, {}
        for i, x in self.tangents.items():
            self.observed[i] = np.nan_to_num(residuals[i]) + x.predict(codes)
            terms[i] = dataclasses.replace(self.chain.terms[i], tracker=x.tracker(self.observed[i]))
        effects: Any = sum(self.weights[i] * x.effects(codes) for i, x in self.tangents.items())
        last = len(self.weights) - 1
        terms[last] = dataclasses.replace(
            self.chain.terms[last], tracker=_tether(min(self.damping, _TIGHTEST) / 2 * effects)
        )
        self.chain.replace_terms(terms)

    def _squares(self, residuals: dict[int, np.ndarray]) -> float:
        """Infinite where the simulator has failed."""
        total = sum(self.weights[i] * x @ x for i, x in residuals.items())
        return np.inf if np.isnan(total) else total

    def misfit(self) -> float:
        """Under the stage's noise."""
        return np.sqrt(self._squares(self.residuals) / self.size)

    def series(self, trust: float, most: int, last: bool = False) -> int:
        """Make one of at most that many flips. Returns their number.

        Nothing would repair the harm of the `last` ones, so those must leave the data fitted.
        """
        usual = _SERIES * self.chain.codes.size * min(_TIGHTEST / self.damping, 1) ** 2
        before, steps = (
            self.chain.branch(fresh_rng_state(self.rng)),
            int(min(max(usual, _FEWEST_FLIPS), most)),
        )
        weights = self.weights.copy()
        weights[[*self.tangents, -1]] *= self.push
        settings = StepSettings(weights, np.ones(1), np.float64(1))
        collections.deque(self.chain.run(settings, steps, Regime(True, explores=False)), 0)
        codes, tangents = self.chain.codes, self.tangents.items()
        true = {i: x.residuals(codes) for i, x in tangents}
        said = {i: self.observed[i] - x.predict(codes) for i, x in tangents}
        error, was = (
            self._squares({i: true[i] - said[i] for i in true}),
            self._squares(self.residuals),
        )
        allowed = max(trust * self.size, 1)
        if np.isfinite(was):  # else the tangent has no constant yet, and its error says nothing
            change = ((error + 1e-9) / allowed) ** 0.7 if np.isfinite(error) else 1.2
            self.damping = np.clip(self.damping * np.clip(change, 0.5, 2), _LOOSEST, 20 * _TIGHTEST)
        limit = _fitted(self.size) if last else self._squares(said) + _UNDONE * allowed
        kept = self._squares(true) <= max(limit, was)
        for i, x in tangents:
            x.learn(before.codes, codes, said[i] - true[i])
        if not kept:
            self.chain, true = before, self.residuals
        self._centre(self.chain.codes, true)
        return steps

    def draw(self) -> Draw:
        codes, energies, terms = (
            self.chain.codes,
            self.chain.energies[:-1],
            list(self.chain.terms[:-1]),
        )
        for i, model in self.models.items():
            terms[i] = dataclasses.replace(terms[i], data_model=model)
            energies[i] = model.misfit(codes) + model.parameter_energy()
        return draw_of(terms, codes, energies, self.rng.integers(2**63))
