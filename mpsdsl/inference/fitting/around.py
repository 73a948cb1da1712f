"""The members of `Scenarios.around`: screen each family of variants, and fit meshes to the likely.

A family's mesh learns from several of its variants, as the screen drew them. So under weak data it
spans the family, and under strong data it has one size and direction.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import GAP, decode
from mpsdsl.core.grids.training import TrainingSet, middle_parts
from mpsdsl.core.model.learner import FitOptions, Learner
from mpsdsl.core.model.model import Model, summed_cell_energies
from mpsdsl.core.model.term import Term
from mpsdsl.core.model.tracker import LinearData, is_constraint
from mpsdsl.core.zones.turning import turns_of
from mpsdsl.core.zones.variants import AROUND_AN_IMAGE, Family, Variants, made_up
from mpsdsl.core.zones.zones import Copy, zoning_of
from mpsdsl.inference.smc.screening import Screen, indicators
from mpsdsl.priors.mesh.default import prior_to_fit
from mpsdsl.running.driver import Driver

from .fit import Fitting, learner_for

# A mesh learns from this many variants.
_COPIES = 8
# It trains for this many steps.
_STEPS = 800
# Of a larger training image, the variants are made from the middle.
_MOST_CELLS = 400_000
# No mesh is fitted for a family to which the screen leaves less than this probability.
_HOPELESS = 0.01
# Every log evidence is divided by this. Its estimates err by a few units, and real ground is none
# of the members, so at face value it would settle the choice too early.
TEMPERING = 3.0


class Candidate(NamedTuple):
    """Some variants of a family, and the `geology` that lays them on the grid.

    The image as given has no variants. `probability` is the family's before the data, `information`
    is the screen's, and `change` says in words how the variants differ from the image.
    """

    name: str
    family: Family
    geology: Mapping[str, Any]
    variants: Variants | None
    probability: float
    information: float
    change: str


def known_codes(model: Model) -> np.ndarray:
    """The grid's codes where the data in a cell leave little doubt of it, and GAP elsewhere."""
    cells, energies = summed_cell_energies(model._terms, model._domain)
    odds = np.exp(energies.min(axis=1, keepdims=True) - energies)
    sure, codes = odds.sum(axis=1) < 1.15, np.full(model.grid.shape, GAP, np.uint8)
    codes.flat[cells[sure]] = energies[sure].argmin(axis=1)
    return codes


def _families(model: Model, known: np.ndarray) -> dict[str, tuple[float, Family, Any]]:
    """By name: each one's probability before the data, itself, and its geology."""
    assert model._around is not None
    (training, geology, *_), count = model._around, len(model.categories)
    blind = made_up(known, count)
    if training is None:
        return {"smooth": (0.5, blind, geology), "rough": (0.5, blind.roughened(), geology)}
    images = list(TrainingSet(training, 2, model.categories).codes(model.categories))
    if geology.get("secondary") is None:  # a trend may lie anywhere in the image
        images = middle_parts(images, _MOST_CELLS, 64)
    own = Family.of(images, count, AROUND_AN_IMAGE)
    return {
        "as given": (0.4, own._replace(spread=None), geology),
        "reshaped": (0.25, own, geology),
        "roughened": (0.25, own.roughened(), geology),
        "no image": (0.1, blind.roughened(), {}),
    }


def candidates_of(model: Model, data: Sequence[LinearData]) -> list[Candidate]:
    """For a model that is `_around` an image, and its linear `data`."""
    known = known_codes(model)
    screen = Screen([*data, *indicators(known, len(model.categories))], model.grid.shape)
    found, logs = [], []
    for name, (probability, family, geology) in _families(model, known).items():
        turns = turns_of(geology.get("angle"), geology.get("scale"), model.grid)
        variants, log_evidence, information = screen.screened(family, turns)
        change = family.change(variants, model._domain)
        own = variants if family.spread else None
        found.append(Candidate(name, family, geology, own, probability, information, change))
        logs.append(np.log(probability) + log_evidence / TEMPERING)
    # The screen cannot see the shapes that may speak for the image as given, so that stays.
    pairs = zip(found, special.softmax(logs), strict=True)
    return [x for x, probability in pairs if probability > _HOPELESS or x.variants is None]


def meshes_of(
    model: Model, candidates: Sequence[Candidate], progress: bool | None
) -> dict[str, Term]:
    """By name, for those that have variants."""
    learners = {}
    for x in (x for x in candidates if x.variants):
        # What is kept of a much enlarged image may hold a single facies, and so teach nothing.
        with contextlib.suppress(InputError):
            learners[x.name] = _learner(model, x)
    outcome = Driver(0, progress).run(Fitting([*learners.values()]), len(learners))
    if outcome.error:
        raise outcome.error
    return {k: x.result(outcome.records[i]).model for i, (k, x) in enumerate(learners.items())}


def labels_of(family: Family, model: Model) -> list[np.ndarray]:
    return [decode(x[0] if model.grid.ndim == 2 else x, model.categories) for x in family.images]


def _learner(model: Model, candidate: Candidate) -> Learner:
    family, variants = candidate.family, Variants(*(x[:_COPIES] for x in candidate.variants or ()))
    copies = list(map(Copy, family.with_shares(variants.shares), variants.matrices()))
    layout = {**candidate.geology, "copies": copies}
    return mesh_learner(model, labels_of(family, model), layout, FitOptions(steps=_STEPS))


def mesh_learner(
    model: Model, training: Any, layout: Mapping[str, Any], options: FitOptions
) -> Learner:
    """For the model's grid and data. `layout` has arguments of `zoning_of`."""
    images = TrainingSet(training, 2, model.categories)
    zoning = zoning_of(images, model.grid, active=model.active, **layout)
    # A sweep cannot make up for a channel that it failed to start, and with any data but wells the
    # particles learn of that too late. Maps and rays then give worse results.
    sweeps = all(is_constraint(x.tracker) for x in model._terms if not x.in_prior)
    return learner_for(prior_to_fit(model._domain), zoning, options._replace(sweeps=sweeps))
