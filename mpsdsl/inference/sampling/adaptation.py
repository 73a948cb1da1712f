"""Let the data correct the training image: weigh the members of `Scenarios.around`.

All members are tried under one surrogate, so that weighing them costs no call of a simulator.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mpsdsl.core.grids.image import volume
from mpsdsl.core.model.model import Model
from mpsdsl.core.model.term import Term, bind
from mpsdsl.core.results.findings import Finding, found
from mpsdsl.core.zones.variants import AROUND_AN_IMAGE, Family
from mpsdsl.inference.fitting import around
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.preparation import Trial, tried
from mpsdsl.inference.smc.screening import Screen, indicators
from mpsdsl.inference.smc.surrogate import Surrogate
from mpsdsl.running.local import one_blas_thread

from .evidence import pooled_evidence

# A member with less than this probability gets no runs.
_LEAST_PROBABILITY = 0.04
# Data clearly prefer the variants of a fixed prior if they do so by this many nats beyond chance.
_CLEARLY = 2.0
# Fewer data than this cannot say so much.
_LEAST_DATA = 30
# That prior's covariance and what chance can do are measured on up to this many of its draws.
_PILOTS = 32


class Member(NamedTuple):
    """The model under one prior.

    Attributes:
        log_prior: its log probability, less the price of having chosen its variants by the data.
        change: how it differs from the training image, in words.
    """

    name: str
    model: Model
    trial: Trial
    log_prior: float = 0.0
    change: str = ""
    probability: float = 1.0


def members_of(model: Model, trial: Trial, progress: bool | None) -> list[Member]:
    """The likeliest first, and none that is too unlikely. `trial` is of the model as it stands."""
    assert model._around is not None
    with one_blas_thread():
        candidates = around.candidates_of(model, trial.surrogate.linear_data())
    members, meshes = [], around.meshes_of(model, candidates, progress)
    # The model's own mesh is that of the image as given, or of the plain field if there is none.
    candidates = [x for x in candidates if x.name in meshes or not x.variants] or candidates[:1]
    for candidate in candidates:
        mesh = meshes.get(candidate.name)
        own = _under(model, mesh or model._terms[0].term)
        tested = tried(trial.surrogate.under(target_of(own)), 0, 0) if mesh else trial
        log_prior = np.log(candidate.probability) - candidate.information
        members.append(Member(candidate.name, own, tested, log_prior, candidate.change))
    logs = [pooled_evidence(x.trial.log_evidence)[0] for x in members]
    gains = np.subtract(logs, [x.information for x in candidates])
    weights = special.softmax(
        np.log([x.probability for x in candidates]) + gains / around.TEMPERING
    )
    weights *= weights >= _LEAST_PROBABILITY
    weights = weights / weights.sum()
    likely = (
        x._replace(probability=p) for x, p in zip(members, weights.tolist(), strict=True) if p
    )
    return sorted(likely, key=lambda x: -x.probability)


def reported(members: Sequence[Member]) -> dict[str, Any]:
    """The fields of a posterior that say what the data made of the image."""
    best = members[0]
    if not best.name:
        return {}
    verb = "favour" if best.probability > 2 / 3 else "leave several priors open, and lean towards"
    return {
        "scenarios": {x.name: x.probability for x in members},
        "adaptation": f"The data {verb} {best.change}.",
        "_examples": {x.name: x.trial.surrogate.pilots.draws[0].copy() for x in members},
    }


def misjudged(model: Model, surrogate: Surrogate) -> Iterator[Finding]:
    """Under a fixed prior, say if the screen clearly prefers a variant of its draws."""
    count, pilots = len(model.categories), surrogate.pilots
    data = [*surrogate.linear_data(), *indicators(around.known_codes(model), count)]
    if pilots.prior.zones > 1 or sum(len(x.observed) for x in data) < _LEAST_DATA:
        return
    family = Family.of(list(map(volume, pilots.draws[:_PILOTS])), count, AROUND_AN_IMAGE)
    with one_blas_thread():
        screen = Screen(data, model.grid.shape, 1)
        variants, excess = screen.beyond_chance(family) if screen.blocks else (None, 0)
    if variants and excess > _CLEARLY:
        change = family.change(variants, model._domain)
        yield found(
            "misjudged-image",
            f"The data's covariance favours {change}, so the maps may be too sure. To let the data "
            "correct the prior, give invert the training image itself, or use "
            "Scenarios.around(training).",
        )


def _under(model: Model, mesh: Term) -> Model:
    """With another mesh. The data's terms stay as they were bound, so the evidence compares."""
    other, (first, *rest) = copy.copy(model), model._terms
    if mesh is not first.term:
        other._terms = bind(mesh, model._domain, name=first.name, in_prior=True), *rest
    other._around = None
    return other
