"""Settle what a model leaves to the data: which priors, and the unset arguments of its terms."""

import copy

import numpy as np

from mpsdsl.core.model.model import Found, Model
from mpsdsl.core.model.term import bind
from mpsdsl.inference.fitting.priors import imitation
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc import unset
from mpsdsl.inference.smc.observations import MOST_DATA
from mpsdsl.inference.smc.preparation import Trial
from mpsdsl.inference.smc.settings import first_trial
from mpsdsl.inference.smc.surrogate import path_prior
from mpsdsl.likelihoods.data_term import MapTerm
from mpsdsl.running.checkpoint import FOUND
from mpsdsl.running.driver import Driver

from .adaptation import Member, members_of

# Of more data than the particles take, this many are used to find the unset arguments.
_JUDGED = 1000


def settled(
    model: Model,
    driver: Driver,
    latest: list[np.ndarray],
    draws: int = 1,
    particles: int | None = None,
    runs: int | None = None,
) -> list[Member]:
    """The likeliest first. Meanwhile `latest` holds the images of the last trial."""
    stored = driver.checkpoint.identity if driver.checkpoint else {}
    # A checkpoint's finished runs are kept, so the others are made under the same model.
    begun = "number of runs" in stored
    as_given = begun and "particles" in stored and not stored.get("scenarios")
    adapts = model._around and not as_given

    def prepared(found: Found) -> list[Member]:
        own = model._given(found) if found else model
        trial = first_trial(target_of(own), draws, particles, driver.ledger, latest)
        return members_of(own, trial, driver.progress) if adapts else [Member("", own, trial)]

    members = prepared({})
    if not (terms := unset.open_terms(model)) or (begun and FOUND not in stored):
        return members
    best = unset.Tested(members[0].model, members[0].trial)
    errors, flawed = unset.errors_of(best, driver.ledger, runs)
    if physics := unset.physics_of(best, flawed if errors else None):
        members = prepared(physics)
        best = unset.Tested(members[0].model, members[0].trial)
        errors = unset.errors_of(best, driver.ledger, runs)[0]
    found = {k: unset.absent(x) | physics.get(k, {}) | errors.get(k, {}) for k, x in terms.items()}
    if stored.get(FOUND, found) != found or errors:
        return prepared(stored.get(FOUND, found))
    return [x._replace(model=x.model._noting(found)) for x in members]


def likeliest(model: Model, driver: Driver) -> tuple[Model, dict[str, float], Trial | None]:
    """For a search or a Markov chain, which take one prior.

    Return that model, every member's probability, and any trial of its particles.
    """
    terms, drawable = unset.open_terms(model), path_prior(target_of(model)) is not None
    sizes = {x.name: x.measurement.size for x in model._terms if x.name in terms}
    many = [k for k, x in terms.items() if sizes[k] > MOST_DATA and not isinstance(x, MapTerm)]
    if model._around or (drawable and terms and not many):
        best, *_ = members = settled(model, driver, [])
        return best.model, {x.name: x.probability for x in members if x.name}, best.trial
    examples = model._domain.examples
    if (
        max(sizes.values(), default=0) < unset.LEAST_DATA
        or not examples
        or 1 in examples()[0].shape
    ):
        return model, {}, None
    # A mesh stands in for the prior. Other simulators are left out, since their calls are costly.
    judge, mesh = copy.copy(model), imitation(model, driver.progress)
    cheap = (x for x in model._terms if x.name in terms or x.tracker.cell_energies())
    judge._terms = bind(mesh, model._domain, in_prior=True), *(x for x in cheap if not x.in_prior)
    rng = np.random.default_rng(0)
    some = {k: terms[k][np.sort(rng.permutation(sizes[k])[:_JUDGED])] for k in many}
    found = settled(judge._with_terms(some), driver, [])[0].model._found
    return model._given(found) if found else model, {}, None
