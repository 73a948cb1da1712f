"""Make the best guides for a model, by trial runs with fixed seeds."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from mpsdsl.core import checks
from mpsdsl.running.local import one_blas_thread
from mpsdsl.running.work import result_of

from .following import calls_a_stage
from .probing import PROBED_IMAGES, probed
from .problem import Problem, Trial
from .runs import ParticleRuns
from .stand_ins import StandIn
from .unknown_values import Gaussian, StandIns, posterior_of_unknowns

# The stand-ins are made again from the particles that they guided: this often, or that often for a
# simulator or bent rays, and then until the unknowns have settled or the work is spent. A round's
# work is data² times cells.
_ROUNDS, _NONLINEAR_ROUNDS, _MOST_ROUNDS, _MOST_WORK = 2, 4, 12, 5e10
# A guide for each run is affordable up to this many data times cells. One step of the particles
# costs about as much as guiding 100 data.
_MOST_FOR_OWN_GUIDES, _STEP_COST = 4e6, 100
# Whatever the budget, a stand-in is made from this many images.
_LEAST_IMAGES = 16
# The search for the facies' values takes about this many calls for each facies. It weighs them by
# the simulator's stand-in, which is too sure, so the runs start from a range this much wider.
_SEARCH_CALLS, _WIDER = 400, 2.0


class Prepared(NamedTuple):
    problem: Problem
    stand_ins: StandIns
    runs: ParticleRuns
    trial: Trial  # of those runs
    unknowns: Gaussian | None  # from which each run draws its own values of the facies


def prepared(problem: Problem, calls: float, latest: list[np.ndarray]) -> Prepared:
    """Within about that many `calls` of each simulator. `latest` is as for `make_plan`."""
    stand_ins, runs, trial = _settled(problem, calls, latest)
    if runs.guidance.carried and trial.scatter > 1:
        # The mean log evidence falls short of the true one by more, the worse the guides are.
        other = dataclasses.replace(problem, averaged=True)
        other_runs = other.guided_by(stand_ins)
        if (other_trial := other.trial(other_runs, 0, 0)).level > trial.level:
            problem, runs, trial = other, other_runs, other_trial
    if problem.unguided:
        problem, runs, trial = _with_probes(problem, stand_ins, runs)
    affordable = calls > _SEARCH_CALLS * len(problem.target.domain.categories)
    searched = affordable and has_own_guides(stand_ins, runs)
    unknowns = _unknowns(problem, stand_ins) if searched else None
    return Prepared(problem, stand_ins, runs, trial, unknowns)


def _settled(
    problem: Problem, calls: float, latest: list[np.ndarray]
) -> tuple[StandIns, ParticleRuns, Trial]:
    """Stand-ins for the data models, with the particles that they guide and a trial of those."""
    models, rng, pilots = problem.models, np.random.default_rng(0), problem.pilots
    images = pilots.draws
    work = sum(x.size for x in models.values()) ** 2 * problem.target.domain.size
    # For each image, a round makes a call, and for one in four a Jacobian and a step of the values.
    each = 1 + max((calls_a_stage(x) + 1 for x in models.values() if x.meter), default=0) / 4
    linear = not any(x.meter or x.relinearises for x in models.values())
    rounds = _ROUNDS if linear else _NONLINEAR_ROUNDS
    count = int(
        np.clip(calls / each / (rounds + 1), _LEAST_IMAGES, max(pilots.least, _LEAST_IMAGES))
    )
    errors: dict[int, np.ndarray | None] = {}
    for number in itertools.count():
        latest[:] = images[:_LEAST_IMAGES]
        with one_blas_thread():
            stand_ins = {
                i: StandIn.among(
                    images[:count], x, pilots.draws, rng if number else None, errors.get(i)
                )
                for i, x in models.items()
            }
        models = {i: stand_in.model for i, stand_in in stand_ins.items()}
        errors = {i: x.physics.covariance for i, x in stand_ins.items()}
        runs = problem.guided_by(stand_ins)
        trial = problem.trial(runs, pilots.least, number)
        images = trial.images
        settled = has_own_guides(stand_ins, runs) or all(x.settled for x in stand_ins.values())
        enough = number >= rounds and (settled or number * work > _MOST_WORK)
        enough |= (number + 2) * each * count > calls
        if enough or not models or number == _MOST_ROUNDS:
            return stand_ins, runs, trial
        del runs  # frees these guides before the next are made
    raise AssertionError


def _with_probes(
    problem: Problem, stand_ins: StandIns, runs: ParticleRuns
) -> tuple[Problem, ParticleRuns, Trial]:
    """With a stand-in for each unguided term that has one. The second is made where it leads."""
    trial = problem.trial(runs, 4 * PROBED_IMAGES, 0)
    terms, first = problem.target.terms, trial.images
    for number in (1, 2):
        images = np.stack([trial.images, np.roll(first, 1, axis=0)], axis=1)
        images = images.reshape(-1, *first.shape[1:])
        found = {i: probed(terms[i].tracker, images, problem.pilots) for i in problem.unguided}
        if not any(found.values()):
            break
        problem = dataclasses.replace(problem, probed={i: x for i, x in found.items() if x})
        runs = problem.guided_by(stand_ins)
        trial = problem.trial(runs, 4 * PROBED_IMAGES, number)
    return problem, runs, trial


def has_own_guides(stand_ins: StandIns, runs: ParticleRuns) -> bool:
    """Whether each run gets its own values of the facies.

    A scan or a noisy image determines the values closely, so the runs share one estimate.
    """
    guidance, unknown = runs.guidance, any(x.model.has_unknown_values for x in stand_ins.values())
    size = (guidance.dense_data + _STEP_COST) * runs.steps
    return unknown and not guidance.local_data and size <= _MOST_FOR_OWN_GUIDES


def _unknowns(problem: Problem, stand_ins: StandIns) -> Gaussian:
    def evidence(stand_ins: StandIns, seed: np.random.SeedSequence) -> tuple[float, np.ndarray]:
        runs = problem.guided_by(stand_ins).halved()
        finished = result_of(runs.run(runs.batch, checks.child(seed, 0)))
        images = problem.pilots.prior.on_grid(finished.codes[:, 0])
        return float(special.logsumexp(finished.log_evidence)), images

    found = posterior_of_unknowns(stand_ins, problem.target.weights, evidence)
    return found.widened(_WIDER) if any(x.meter for x in problem.models.values()) else found
