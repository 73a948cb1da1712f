"""Make the best surrogate for a model, by trial runs with fixed seeds."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from mpsdsl.inference.mcmc.target import Target
from mpsdsl.likelihoods.linear_tracker import track_data
from mpsdsl.likelihoods.measurement import Latent
from mpsdsl.likelihoods.noise import square
from mpsdsl.likelihoods.physics import AVERAGED
from mpsdsl.likelihoods.simulators.condensed import condensed, condenses
from mpsdsl.running.local import cores, one_blas_thread
from mpsdsl.running.work import result_of

from .particles import Finished, ParticleRuns
from .probing import PROBED_IMAGES, probed
from .surrogate import Surrogate, stand_in

# The stand-ins are made again from the particles that they guided this often, and twice as often
# for physics that is not linear.
_ROUNDS = 2
# More rounds follow until the unknowns have settled, up to this many.
_MOST_ROUNDS = 12
# Those rounds also end after this much work, of which each costs data² times cells.
_MOST_WORK = 5e10
# The unknowns have settled when a round shifts them by less than this fraction of their scatter.
_SETTLED = 0.4
# They are drawn for this many images in each round.
_STATES = 24
# Each draw takes this many sweeps. Far from the mode, a sweep about halves the distance.
_SWEEPS = 12
# A trial has at least this many runs, and a stand-in is made from at least this many images.
_LEAST_IMAGES = 16
# Beyond this sd of the log evidence, local guides leave flaws in the walls, as any guide does under
# precise data.
MOST_WALL_SD = 2.5
# A guide for each run is affordable up to this many data times cells.
_MOST_FOR_OWN_GUIDES = 4e6
# Data count as precise if two draws differ in less than this share of the cells.
_PRECISE = 0.03
# One step of the particles costs about as much as guiding this many data.
_STEP_COST = 100


class Trial(NamedTuple):
    """Some runs under a surrogate: their images, and each one's log evidence."""

    surrogate: Surrogate
    particles: ParticleRuns
    images: np.ndarray
    log_evidence: np.ndarray

    @property
    def evidence_sd(self) -> float:
        return float(self.log_evidence.std(ddof=1))

    @property
    def log_density(self) -> float:
        """Of the data under the surrogate."""
        mean = special.logsumexp(self.log_evidence) - np.log(len(self.log_evidence))
        return float(mean + self.surrogate.log_constant() + self.surrogate.stand_ins_constant())

    @property
    def precise(self) -> bool:
        """Whether the data leave little open but the exact course of the walls."""
        return bool(np.mean(self.images[1:] != self.images[:-1]) < _PRECISE)

    @property
    def own_guides(self) -> bool:
        """Whether each run can have its own values of the facies.

        A scan or a noisy image determines the values closely, so the runs share one estimate.
        """
        guidance = self.particles.guidance
        cheap = (guidance.dense_data + _STEP_COST) * self.particles.steps <= _MOST_FOR_OWN_GUIDES
        return self.surrogate.has_unknown_values and cheap and not guidance.local_data


def tried(surrogate: Surrogate, images: int, seed: int) -> Trial:
    """With at least that many images."""
    runs = surrogate.particles()

    def batch(number: int) -> Finished:
        return result_of(runs.run(runs.batch, np.random.SeedSequence([seed, number])))

    # Particles of one run are much alike, so a regression needs many runs.
    count = min(-(-images // (AVERAGED * runs.batch)), _LEAST_IMAGES)
    with ThreadPoolExecutor(cores()) as pool:
        pool.submit(runs.compile_last_stage)
        batches = list(pool.map(batch, range(max(count, 1 + (runs.batch < _LEAST_IMAGES)))))
    codes = np.concatenate([x.codes for x in batches]).swapaxes(0, 1)
    codes = np.random.default_rng(0).permutation(codes).reshape(-1, codes.shape[-1])
    logs = np.concatenate([x.log_evidence for x in batches])
    drawn = surrogate.pilots.prior.on_grid(codes[: max(images, _LEAST_IMAGES)])
    return Trial(surrogate, runs, drawn, logs)


def retried(trial: Trial, target: Target) -> Trial:
    """With other options in some measurements. New physics is linearised in the prior's draws."""
    surrogate = trial.surrogate.revised(target)
    if all(x.physics.linear or surrogate.physics[i] for i, x in surrogate.rough.items()):
        return tried(surrogate, 0, 0)
    return relinearised(trial._replace(surrogate=surrogate, images=surrogate.pilots.draws), 0)


def relinearised(trial: Trial, seed: int) -> Trial:
    """About its own images. Simulators keep their stand-ins, since those cost calls."""
    surrogate, physics = trial.surrogate, dict(trial.surrogate.physics)
    for i, term in surrogate.rough.items():
        if not (term.physics.linear or term.meter):
            images = trial.images[: term.physics.pilots_needed]
            with one_blas_thread():
                physics[i] = term.physics.linearise(np.array([term.field(x) for x in images]))
    return tried(replace(surrogate, physics=physics), surrogate.pilots.least, seed)


def prepared(surrogate: Surrogate, calls: float, latest: list[np.ndarray]) -> Trial:
    """Within about that many `calls` of each simulator.

    Meanwhile `latest` holds the images of the last trial, in case a simulator fails.
    """
    trial = _with_stand_ins(surrogate, calls, latest)
    # The mean log evidence falls short of the true one by more, the worse the guides are.
    if trial.particles.guidance.carried and trial.evidence_sd > 1:
        other = tried(replace(trial.surrogate, averaged=True), 0, 0)
        trial = max(trial, other, key=lambda x: x.log_evidence.mean())
    binary_wells = len(surrogate.target.cells) and len(surrogate.target.domain.categories) == 2
    if binary_wells and trial.evidence_sd > MOST_WALL_SD and not trial.particles.guidance.wide_data:
        other = tried(replace(trial.surrogate, firm=True), 0, 0)
        trial = max(trial, other, key=lambda x: x.log_evidence.mean())
    return _with_probes(trial.surrogate) if surrogate.unguided else trial


def _with_stand_ins(surrogate: Surrogate, calls: float, latest: list[np.ndarray]) -> Trial:
    rough, pilots, rng = surrogate.rough.values(), surrogate.pilots, np.random.default_rng(0)
    work = sum(x.size for x in rough) ** 2 * surrogate.target.domain.size
    # A round makes a call for each image, and updates the tangent and the values for a few.
    each = 1 + max((x.calls_an_update + 1 for x in rough if x.meter), default=0) / AVERAGED
    rounds = _ROUNDS if all(x.physics.linear for x in rough) else 2 * _ROUNDS
    count = int(max(min(calls / each / (rounds + 1), pilots.least), _LEAST_IMAGES))
    images, settled = pilots.draws, False
    # The prior's own draws fit so badly that they would suggest great noise and no contrast.
    surrogate = surrogate.at(surrogate.measurements.guess)
    for number in itertools.count():
        latest[:] = images[:_LEAST_IMAGES]
        with one_blas_thread():
            if number:
                surrogate, settled = _with_typical_unknowns(surrogate, images[:count], rng)
            surrogate = _linearised(surrogate, images[:count], guided=number > 0)
        trial = tried(surrogate, pilots.least, number)
        enough = number >= rounds and (settled or trial.own_guides or number * work > _MOST_WORK)
        if enough or not rough or number == _MOST_ROUNDS or (number + 2) * each * count > calls:
            break
        images = trial.images
        trial = trial._replace(particles=None)  # type: ignore[arg-type]  # frees the guides
    return trial


def _with_typical_unknowns(
    surrogate: Surrogate, images: np.ndarray, rng: np.random.Generator
) -> tuple[Surrogate, bool]:
    """Return it with the unknowns that `images` suggest, and whether they have settled."""
    earlier, simulators = surrogate.measurements, surrogate.simulators
    if not earlier.have_unknowns:
        return surrogate, True
    # A simulator's stand-in may err by many times the noise, which is no fault of sigma.
    wider = earlier.allowing({i: surrogate.error_of(i) for i in simulators})
    count = min(_STATES, len(images) // AVERAGED) if simulators else _STATES
    states = [wider.redrawn(x, rng, _SWEEPS) for x in images[:count]]
    typical = {}
    for i in surrogate.physics:
        latents = [x.terms[i].latent for x in states]
        each = [x.weights for x in latents if x.weights is not None]
        weights = 1 / np.mean(np.reciprocal(each), axis=0) if each else None  # the mean variance
        typical[i] = Latent(np.mean([x.normal for x in latents], axis=0), weights)
    found, scatter = earlier.restored(typical), np.std([x.normal for x in states], axis=0)
    settled = np.all(np.abs(found.normal - earlier.normal) < _SETTLED * scatter)
    return replace(surrogate, measurements=found), bool(settled)


def _linearised(surrogate: Surrogate, images: np.ndarray, guided: bool) -> Surrogate:
    terms, physics = {}, dict(surrogate.physics)
    for i, term in surrogate.rough.items():
        if term.physics.linear:
            continue
        some, needs = images[: term.physics.pilots_needed], term.physics
        if guided and (count := needs.prior_draws_needed * len(some) // needs.pilots_needed):
            some = np.concatenate([some[:-count], surrogate.pilots.draws[:count]])
        term = condensed(term, some) if condenses(term) and not term.whole else term
        physics[i] = term.physics.linearise(term.values[some.reshape(len(some), -1)])
        if not needs.relinearises:  # the compiled loop sees the stand-in too
            data = stand_in(term, physics[i]).data
            data = data._replace(
                matrix=sparse.csr_array(data.matrix), covariance=square(data.covariance)
            )
            term = replace(term, stand_in=track_data(data, term.domain))
        terms[i] = term
    return replace(
        surrogate, measurements=surrogate.measurements.with_terms(terms), physics=physics
    )


def _with_probes(surrogate: Surrogate) -> Trial:
    """With a stand-in for each unguided term that has one. The second is made where it leads."""
    trial = tried(surrogate, AVERAGED * PROBED_IMAGES, 0)
    trackers, first = surrogate.target.trackers, trial.images
    for number in range(1, _ROUNDS + 1):
        images = np.stack([trial.images, np.roll(first, 1, axis=0)], axis=1)
        images = images.reshape(-1, *first.shape[1:])
        found = {i: probed(trackers[i], images, surrogate.pilots) for i in surrogate.unguided}
        if not any(found.values()):
            break
        surrogate = replace(surrogate, probed={i: x for i, x in found.items() if x})
        trial = tried(surrogate, AVERAGED * PROBED_IMAGES, number)
    return trial
