"""A chain over an image and the unknowns of its data terms, under their true physics.

The compiled loop changes the image, for a *series* of steps at a time. In between, the host updates
the unknowns given the image.

Where the loop sees only a stand-in for a term, the series is a proposal. With c the true energy
less the stand-in's, it is accepted with probability min(1, exp(−Δc)). That is exact, because the
series is reversible under the stand-in (the surrogate transitions of Liu 2001). While a chain is
still *adapting*, it instead keeps every series and linearises the physics about the new image.
"""

import collections
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from mpsdsl.core.loops.primitives import on_device
from mpsdsl.core.model.data_model import DataModel, Latent

from .chain import USUAL, Chain, Regime
from .setup import ChainSetup
from .transition import StepSettings

# A series is lengthened or shortened so that about this fraction is accepted.
_ACCEPTANCE = 0.35
# Between two visits to the host, the loop runs for as long as a visit takes. Updates of the
# unknowns gain nothing until the image has changed, so they count this many times.
_LOOP_TO_UPDATE = 3.0
_UPDATES_TO_SETTLE = 6
# Nanoseconds for copying a chain.
_COPY_COST = 5e5
# A long series has a multiple of this many steps, so that it ends where a tile of cells does.
_STEPS_A_TILE = 128
# Linearised rays cannot go round a cell that turns slow, so the stand-in all but forbids some
# likely images. This fraction of the series therefore gives it only this much of its weight.
_LOOSE_SERIES, _LOOSE_WEIGHT = 0.3, 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class JointState:
    """What resumes a chain, beside its image and its random state."""

    latents: dict[int, Latent]  # by the index of the term
    series: float


class JointChain(Chain):
    def __init__(
        self,
        setup: ChainSetup,
        codes: np.ndarray,
        rng_state: np.ndarray,
        state: JointState | None = None,
    ) -> None:
        super().__init__(setup, codes, rng_state)
        self.models = {
            i: x.data_model
            for i, x in enumerate(self.terms)
            if x.data_model and x.data_model.changes
        }
        self._errors: np.ndarray | None = None
        self.series = state.series if state else max(setup.target.domain.size / 4, 1)
        if state:
            self.adopt({i: self.models[i].restored(latent) for i, latent in state.latents.items()})
        else:
            self.adopt({i: x.about(codes) for i, x in self.models.items() if x.relinearises})

    def joint_state(self) -> JointState:
        return JointState({i: model.latent for i, model in self.models.items()}, self.series)

    def adopt(self, models: dict[int, DataModel]) -> None:
        """Put these terms in a new state."""
        self.models, self._errors = self.models | models, None
        self.replace_terms({i: self.terms[i].given(model) for i, model in models.items()})

    def errors(self) -> np.ndarray:
        if self._errors is None:
            self._errors, looped = np.zeros(len(self.terms)), super().energies
            for i, model in self.models.items():
                self._errors[i] = model.misfit(self.codes) - looped[i] if model.approximate else 0
        return self._errors

    @property
    def energies(self) -> np.ndarray:
        energies = super().energies + self.errors()
        for i, model in self.models.items():
            energies[i] += model.parameter_energy()
        return energies

    def settle(self, starts: dict[int, np.ndarray], rng: np.random.Generator) -> None:
        codes = self.codes
        models = {i: x.at(starts[i]) for i, x in self.models.items() if x.has_unknowns}
        for _ in range(_UPDATES_TO_SETTLE):
            models = {i: x.redrawn(codes, 1 / self.terms[i].weight, rng) for i, x in models.items()}
        if models:
            self.adopt(models)

    def _visits(self, settings: StepSettings, steps: int, spare_time: float) -> int:
        """How often to return to the host during `steps`."""
        models = self.models.values()
        visit = sum(model.cost * (2 + model.relinearises) + _COPY_COST for model in models)
        visit += _LOOP_TO_UPDATE * sum(x.update_cost for x in models if x.has_unknowns)
        looping = steps * (settings.move_probabilities @ self.setup.budget.move_costs)
        wanted = steps / self.series if any(model.approximate for model in models) else 1
        return min(steps, math.ceil(max(looping / visit, min(wanted, spare_time / visit))))

    def run(self, settings: StepSettings, steps: int, regime: Regime = USUAL) -> Iterator[int]:
        """Where series must be short to be accepted, fewer steps are taken than are counted."""
        visits = self._visits(settings, steps, regime.spare_time)
        for count in np.diff(np.linspace(0, steps, visits + 1).astype(int)).tolist():
            relinearising = {
                i: x for i, x in self.models.items() if x.relinearises and regime.adapting
            }
            if any(x.approximate for i, x in self.models.items() if i not in relinearising):
                self._propose_series(settings, count, regime)
            else:
                collections.deque(super().run(settings, count), 0)
                self._errors = None
            rng, codes = np.random.default_rng(self.rng_state), self.codes
            updated = {i: model.about(codes) for i, model in relinearising.items()}
            for i, model in (self.models | updated).items():
                if model.has_unknowns and settings.weights[i]:
                    updated[i] = model.redrawn(
                        codes,
                        settings.temperature / settings.weights[i],
                        rng,
                        exact=not regime.adapting,
                    )
            if updated:
                self.adopt(updated)
            yield count

    def _propose_series(self, settings: StepSettings, most: int, regime: Regime) -> None:
        steps = min(math.ceil(self.series), most)
        before, old, looped = self._state, self.errors(), super().energies
        chance, weights = (
            np.random.default_rng([*self.rng_state, 3]).random(),
            settings.weights.copy(),
        )
        if loose := regime.explores and chance < _LOOSE_SERIES:
            weights[[i for i, x in self.models.items() if x.relinearises]] *= _LOOSE_WEIGHT
        self._state = on_device(before)
        accepted_before = self.stats.moves[:, 1].sum()
        loosened = settings._replace(weights=weights)
        collections.deque(super().run(loosened, steps - steps % _STEPS_A_TILE or steps), 0)
        if self.stats.moves[:, 1].sum() > accepted_before:
            self._errors = None
        was, now = (regime.correction * settings.weights @ x for x in (old, self.errors()))
        left_out = weights != settings.weights
        now += (settings.weights - weights)[left_out] @ (
            super().energies[left_out] - looped[left_out]
        )
        slack = settings.temperature * np.random.default_rng([*self.rng_state, 1]).exponential()
        if not (accepted := now <= was + slack):
            self._state, self._errors = before._replace(rng_state=self._state.rng_state), old
        if (regime.adapting or regime.correction < 1) and not loose:
            self.series = float(
                np.clip(self.series * np.exp(0.2 * (accepted - _ACCEPTANCE)), 1, most)
            )


def new_chain(
    setup: ChainSetup, codes: np.ndarray, rng_state: np.ndarray, state: JointState | None = None
) -> Chain:
    if any(term.data_model and term.data_model.changes for term in setup.target.terms):
        return JointChain(setup, codes, rng_state, state)
    return Chain(setup, codes, rng_state)
