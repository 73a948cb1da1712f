"""First drafts from a Markov mesh, which invents patterns where the other methods look them up."""

import collections

import numpy as np

from mpsdsl.core.errors import InputError
from mpsdsl.core.model.learner import FitOptions
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term
from mpsdsl.core.zones.zones import Zoning
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.sampler import ParticleSampler
from mpsdsl.priors.mesh.drawing import Drawer
from mpsdsl.priors.mesh.mesh import default_prior
from mpsdsl.running.work import result_of

from .conditioning import ConditioningData


class MeshDrafts:
    """A simulator with the `draw` of `Multigrid`. Particles make it honour the data."""

    def __init__(self, zoning: Zoning, data: Term | None, conditioning: ConditioningData) -> None:
        if len(conditioning.soft_cells):
            raise InputError("method='mesh' takes no SoftData; use invert, or the default method")
        learner, domain = default_prior()._learner(zoning, FitOptions()), conditioning.domain
        [(_, state)] = collections.deque(learner.run(None), maxlen=1)
        prior = learner.result(state).model
        model = Model(domain.grid, prior, data, active=domain.active)
        self.drawer = Drawer(model._terms[0].tracker.conditionals(), domain.shape)
        self.particles = None if data is None else ParticleSampler(target_of(model), 1, single=True)

    def draw(
        self, seed: np.random.SeedSequence, cells: np.ndarray, flags: np.ndarray, tries: int = 1
    ) -> np.ndarray:
        if self.particles is None:
            return self.drawer.draw(seed)
        return result_of(self.particles.job(seed, 1))[0].draws[0].codes
