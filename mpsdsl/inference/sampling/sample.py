"""Draws from the posterior of any model: p(image) ∝ exp(−prior energy − likelihood energy)."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.grid import Grid
from mpsdsl.core.grids.image import Image, Training
from mpsdsl.core.model.model import Model, meters_of
from mpsdsl.core.model.scenarios import Scenarios, blaming
from mpsdsl.core.model.term import Term
from mpsdsl.core.results.calls import added
from mpsdsl.core.results.estimate import Estimate
from mpsdsl.core.results.findings import found, warn_of
from mpsdsl.core.results.fit import Fit
from mpsdsl.core.results.posterior import Posterior
from mpsdsl.diagnostics.terms import refuse_repeated_maps
from mpsdsl.inference.fitting.priors import fitted, imitation, model_of
from mpsdsl.inference.mcmc.moves.base import Move
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.inference.smc.surrogate import path_prior
from mpsdsl.running.driver import Driver

from .chains import by_chains
from .fields import with_fields
from .mixture import sample_each
from .particle_runs import by_particles
from .settling import likeliest

# Any of these options chooses Markov chains.
_FOR_CHAINS = frozenset({"warmup", "thin", "moves", "replicas", "start"})


def sample(
    model: Model,
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    *,
    particles: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    keep: int | None = None,
    moves: Move | None = None,
    replicas: int = 1,
    start: Image | Estimate | ArrayLike | None = None,
    max_calls: int | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw images from the model's posterior, and sum them up.

    Under a `MarkovMesh` prior this is sequential Monte Carlo, in which particles look ahead to the
    data. Otherwise Markov chains converge to `exp(−energy)`; or, with a `SequentialPrior`, they
    accept moves from the training image on the other terms (extended Metropolis). A result that
    cannot be trusted raises an `MpsWarning`. Ctrl-C returns the draws so far. Under `Scenarios`,
    each is sampled and weighed by its evidence, and the draws are mixed.

    The options from `warmup` to `start`, but for `keep`, are for Markov chains. Giving one of them
    chooses those under a `MarkovMesh` too.

    In a chain's warm-up, the likelihood starts at 5% of its weight and has all of it after 60%.
    Beside a `SequentialPrior` the other priors start weak too, so that bodies can join and part
    while the data take hold. Nothing is adjusted afterwards. Terms that cost under a fifth of the
    costliest judge a proposal first (delayed acceptance). The weights of replicas are tuned so that
    30% of their swaps succeed; if the likelihood is all hard data, they weaken the whole energy.

    Args:
        chains: independent chains, by default 4; or runs of particles, by default up to 128.
        draws: of each chain, by default 500; or of each run, by default 8.
        particles: of each run, while they draw the coarsest cells. By default 128 or more.
            More than the default also lengthen any moves that follow.
        warmup: the draws to discard first, by default 250. The likelihood is eased in and the
            moves are tuned then.
        thin: the steps from one draw to the next. By default set from the problem.
        keep: how many of each chain's images to keep in `values`, evenly spread. By default all,
            as far as 256 MB allow. The maps and traces count every draw.
        moves: as for `anneal`. By default picked from the model's terms.
        replicas: above 1, parallel tempering. Each chain then has this many copies that weigh the
            likelihood less and less, and swaps images with them. It takes that many times as long.
        start: the image that all chains start from. By default each draws its own.
        seed, max_calls, executor, checkpoint, progress: as for `anneal`.

    Examples:
        >>> data = mps.NoisyImage(np.full((2, 2), 0.5), sigma=1)  # favours neither label
        >>> posterior = mps.sample(mps.Model(mps.Grid(nx=2, ny=2), likelihood=data), seed=0)
        >>> posterior.probability(1).round(1).tolist()
        [[0.5, 0.5], [0.5, 0.5]]
    """
    checks.instance("model", model, Model, "Model(grid, prior=..., likelihood=...)")
    counts = {"chains": chains, "draws": draws, "particles": particles, "thin": thin, "keep": keep}
    chain = {"warmup": warmup, "moves": moves, "replicas": replicas, "start": start}
    running = {"executor": executor, "checkpoint": checkpoint, "progress": progress}
    options = checked({"seed": seed, "max_calls": max_calls} | counts | chain | running)
    model = fitted(model, progress)
    posterior = with_fields(model, sampled(model, options))
    warn_of(posterior.findings)
    return posterior


def checked(options: dict[str, Any]) -> dict[str, Any]:
    """The options of `sample`, without those that are left to their defaults."""
    inspect.signature(sample).bind(None, **options)
    given = {name: x for name, x in options.items() if x is not None}
    _driver(given)
    for name in given.keys() & {
        "chains",
        "draws",
        "particles",
        "thin",
        "keep",
        "max_calls",
        "replicas",
    }:
        given[name] = checks.whole(name, given[name])
    if "warmup" in given:
        given["warmup"] = checks.whole("warmup", given["warmup"], 0)
    return {name: x for name, x in given.items() if name != "replicas" or x > 1}


def _driver(options: dict[str, Any]) -> Driver:
    return Driver(*map(options.get, ("seed", "progress", "executor", "checkpoint")))


def sampled(model: Model, options: dict[str, Any], weigh_only: bool = False) -> Posterior:
    """As `sample`, for a fitted model and `checked` options. It raises no warning.

    With `weigh_only`, scenarios get their probabilities, but no Markov chain is run.
    """
    if isinstance(model.prior, Scenarios):
        for name in model._scenarios.keys() - model._weighing.keys():
            with blaming(name):
                model._weighing[name] = _weighing(model._scenarios[name], options)

        def scenario(name: str, trial: bool, own: dict[str, Any]) -> Posterior:
            stand_in, log_mass = model._weighing[name]
            return _scenario(model._scenarios[name], stand_in, log_mass, own, trial or weigh_only)

        return sample_each(scenario, model.prior.probabilities, options)
    refuse_repeated_maps(model)
    driver, target = _driver(options), target_of(model)
    chains, draws, keep, particles = map(options.get, ("chains", "draws", "keep", "particles"))
    with driver.metering(meters_of(model), options.get("max_calls")):
        if path_prior(target) is not None and _FOR_CHAINS.isdisjoint(options):
            return by_particles(model, target, driver, chains, draws, keep, particles)
        if particles is not None:
            raise InputError(
                "particles= needs a MarkovMesh of weight 1 in the prior, no SequentialPrior, and "
                "none of warmup=, thin=, moves=, replicas= and start=, which are for Markov chains"
            )
        model, around, _ = likeliest(model, driver)
        return by_chains(model, target_of(model), driver, options)._with([], scenarios=around)


def _weighing(model: Model, options: dict[str, Any]) -> tuple[Term | None, np.ndarray]:
    """Return any prior whose evidence must stand for this one's, and its log mass and error."""
    if path_prior(target_of(model)) is None:
        return imitation(model, options.get("progress")), np.zeros(2)
    if sum(x.in_prior and x.weight > 0 for x in model._terms) == 1:
        return None, np.zeros(2)
    # A sum of priors is not normalised. Its own evidence is what it has to be divided by.
    own = {name: options[name] for name in options.keys() & {"executor", "progress"}}
    alone = sampled(model._with(model.prior, None), own | {"seed": 0, "draws": 1})
    if alone._stopped:
        raise KeyboardInterrupt
    return None, np.array([alone.log_evidence, alone.log_evidence_error])


def _scenario(
    model: Model,
    stand_in: Term | None,
    log_mass: np.ndarray,
    options: dict[str, Any],
    weigh_only: bool,
) -> Posterior:
    """One scenario's posterior. Markov chains get their evidence from particles."""
    own = {name: x for name, x in options.items() if name not in _FOR_CHAINS}
    if chained := (stand_in is not None or len(own) < len(options)) and not weigh_only:
        options = options | {"seed": _driver(options).seed, "particles": None}
        if "max_calls" in options:
            options["max_calls"] = max(1, options["max_calls"] // 2)
        kept = own.keys() & {"particles", "executor", "progress"}
        own = {k: own[k] for k in kept} | {k: options.get(k) for k in ("seed", "max_calls")}
    posterior = weighed = sampled(
        model._with(stand_in, model.likelihood) if stand_in else model, own
    )
    if chained and not weighed._stopped:
        posterior = sampled(model, options)
        posterior = dataclasses.replace(posterior, calls=added([posterior.calls, weighed.calls]))
    text = "its probability is that of a MarkovMesh that imitates it, so it is approximate."
    return posterior._with(
        [found("approximation", text)] if stand_in else [],
        log_evidence=weighed.log_evidence - log_mass[0],
        log_evidence_error=np.hypot(weighed.log_evidence_error or 0, log_mass[1]),
    )


def invert(
    training: Training | Mapping[str, Training] | Term | Fit | Scenarios | None,
    grid: Grid,
    data: Term,
    seed: int | None = None,
    *,
    angle: Any = None,
    scale: Any = None,
    secondary: Any = None,
    active: ArrayLike | None = None,
    adapt: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> Posterior:
    """The images that look like the training image and honour the data, and how sure they are.

    This is short for `sample(Model(grid, Scenarios.around(training), data))`, so the data may
    change the bodies' size, direction, walls and shares. The summary says what they made of them.

    Args:
        training: an `Image`, an array, or a list of either, in which NaN marks a gap. Or
            sections by plane, as for `simulate`. Or a prior that is fitted already. Or several
            of these as `Scenarios`. Or None, if there is no image.
        data: a sum of likelihood terms, such as `Tomography(...) + HardData(...)`.
        seed: the same seed gives the same result. By default a fresh one is drawn.
        angle, scale, secondary, active: as for `simulate`. A frozen SciPy distribution for an
            angle or a scale makes scenarios of some of its quantiles.
        adapt: with False, the training image is taken as it is.
        options: those of `sample`, such as `chains`, `executor` and `checkpoint`.

    Examples:
        >>> well, grid = mps.HardData([(10.5, 5.5)], [1]), mps.Grid(nx=30, ny=20)
        >>> posterior = mps.invert(mps.datasets.channels(), grid, well, seed=0)
        >>> print(posterior.probability(1)[5, 10], posterior.probability(1)[5, 11] > 0.8)
        1.0 True
    """
    geology = {"angle": angle, "scale": scale, "secondary": secondary}
    model = model_of(training, grid, data, geology, active, adapt)
    return sample(model, seed, progress=progress, **options)
