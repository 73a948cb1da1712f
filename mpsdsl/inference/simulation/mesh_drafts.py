"""First drafts from a Markov mesh, which invents patterns where the other methods look them up."""

import collections
from typing import Any

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.model.meter import Account
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term
from mpsdsl.core.zones.zones import Zoning
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.loop import run_plan
from mpsdsl.inference.smc.settings import first_trial, make_plan
from mpsdsl.priors.mesh.default import prior_to_fit
from mpsdsl.running.work import result_of

from .conditioning import ConditioningData


class MeshDrafts:
    """Particles make them honour the data."""

    def __init__(self, zoning: Zoning, data: Term | None, conditioning: ConditioningData) -> None:
        if len(conditioning.soft_cells):
            raise InputError(
                "method='mesh' takes no SoftData or ProbabilityMap; use invert or another method"
            )
        learner, domain = prior_to_fit()._learner(zoning, FitOptions()), conditioning.domain
        [(_, state)] = collections.deque(learner.run(None), maxlen=1)
        prior = learner.result(state).model
        model = Model(domain.grid, prior, data, active=domain.active)
        self.prior: Any = model._terms[0].tracker.path_prior()
        self.plan = None
        if data is not None:
            trial = first_trial(target_of(model), 1, None, Account(), [])
            self.plan = make_plan(trial, None, Account(), runs_a_job=1)

    def draw(self, seed: np.random.SeedSequence) -> np.ndarray:
        if self.plan is None:
            return self.prior.draws([seed])[0]
        return result_of(run_plan(self.plan, seed, 1))[0].draws[0].codes
