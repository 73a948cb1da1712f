"""Gather the chains' records into a `Posterior`, and say what is wrong with it."""

from typing import Any

import numpy as np

from mpsdsl.core.grids.image import volume
from mpsdsl.core.results.posterior import Posterior, traces
from mpsdsl.inference.mcmc.setup import ChainSetup
from mpsdsl.running.driver import Outcome
from mpsdsl.stats.convergence import effective_size, r_hat
from mpsdsl.stats.training_statistics import TrainingStatistics

from .chains import ChainRecord, MarkovChains
from .draws import Draws
from .summary import data_advice, early_end, summarise

# Vehtari et al. (2021) ask for 1.01 and 400 before publishing. Beyond these, even a map is rough.
_MOST_R_HAT, _LEAST_SIZE = 1.05, 100
# Chains disagree in a cell if their probabilities differ by this, and over the image if they do
# so in this share of the cells. The energies and shares alone can agree between different modes.
_UNLIKE_PROBABILITY, _UNLIKE_CELLS = 0.9, 0.02
# A chain is frozen if no more than this share of its draws differ from the one before.
_FROZEN = 0.01
# Draws have melted into noise if adjacent cells have under this fraction of the training image's
# correlation.
_MELTED = 0.5


def posterior_of(sampler: MarkovChains, outcome: Outcome, seed: int) -> Posterior | None:
    setup = sampler.setup
    runs = [outcome.records[index] for index in sorted(outcome.records)]
    warm = [run for run in runs if run.period > sampler.warmup]
    if not runs:
        return None
    # After an early end, the traces are cut to one length. The maps still count every draw.
    everything = [run.draws for run in warm or runs]
    chains = [x for x in everything if 2 * x.count >= max(y.count for y in everything)]
    summary = summarise(sampler.model, chains, everything)
    watched = traces(summary["energies"], summary["proportions"], summary["parameters"])
    r_hats = {name: r_hat(trace) for name, trace in watched.items()}
    sizes = {name: effective_size(trace) for name, trace in watched.items()}
    kept = "the draws so far" if warm else "images from the warm-up, not from the posterior"
    advice = early_end(outcome, kept)
    if warm:
        advice += _mixing_advice(setup, chains, r_hats, sizes)
        advice += data_advice(summary, ", or raise warmup=") + _image_advice(setup, chains)
    return Posterior(
        **summary,
        seed=seed,
        settings={
            "call": "sample",
            "model": repr(sampler.model),
            "method": _method(setup),
            "moves": [repr(move) for move in setup.moves.moves],
            **{x: getattr(sampler, x) for x in ("draws", "warmup", "thin", "keep", "replicas")},
        },
        kind="exact" if setup.context.exact else "extended Metropolis",
        acceptance=_acceptance(setup, warm or runs),
        r_hat=r_hats,
        ess=sizes,
        advice=tuple(advice),
        interrupted=outcome.error is not None,
    )


def _method(setup: ChainSetup) -> str:
    moves = " and ".join(type(move).__name__ for move in setup.moves.moves)
    words = f"Markov chains change the image by {moves} moves"
    for term in setup.target.terms:
        if term.weight != 1 and term.tracker.path_prior():
            words += f", since particles cannot draw from {term.name} with a weight other than 1"
    return words + "."


def _acceptance(setup: ChainSetup, runs: list[ChainRecord]) -> dict[str, float]:
    totals: dict[str, Any] = {}
    for run in runs:
        for move, counts in zip(setup.moves.moves, run.draws.moves, strict=True):
            totals[type(move).__name__] = totals.get(type(move).__name__, 0) + counts[:2]
        if len(run.swaps):
            totals["swap"] = totals.get("swap", 0) + run.swaps.sum(axis=0)
    return {name: float(taken / max(tried, 1)) for name, (tried, taken) in totals.items()}


def _mixing_advice(
    setup: ChainSetup, chains: list[Draws], r_hats: dict[str, float], sizes: dict[str, float]
) -> list[str]:
    advice = []
    frozen = sum(x.count > 1 and x.changed <= _FROZEN * x.count for x in chains)
    if frozen and setup.target.free_cells:
        advice.append(
            f"{frozen} of {len(chains)} chains are frozen: they hardly ever change, so the maps "
            "may be falsely sure. Check that sigma and the weights are not too strict, or try "
            "replicas=4."
        )
    worst = max(r_hats, key=lambda name: np.nan_to_num(r_hats[name]))
    maps = np.array([chain.counts / chain.count for chain in chains])
    unlike = np.mean(np.ptp(maps, axis=0).max(axis=0) > _UNLIKE_PROBABILITY)
    signs = [f"R-hat of {worst} is {r_hats[worst]:.2f}"] * (r_hats[worst] > _MOST_R_HAT)
    varied = {name: size for name, size in sizes.items() if not np.isnan(r_hats[name])}
    if varied and varied[least := min(varied, key=varied.__getitem__)] < _LEAST_SIZE:
        signs.append(f"their draws of {least} are worth only {varied[least]:.0f} independent ones")
    if unlike > _UNLIKE_CELLS and min(chain.count for chain in chains) >= 20:
        signs.append(f"they are sure of different labels in {unlike:.0%} of the cells")
    if signs:
        advice.append(
            f"The chains disagree ({', and '.join(signs)}), so they have not covered the "
            "posterior and the probabilities are rough. Raise thin= or chains=, or try replicas=4."
        )
    return advice


def _image_advice(setup: ChainSetup, chains: list[Draws]) -> list[str]:
    advice = []
    if (wanted := setup.context.statistics) is not None:
        found = TrainingStatistics([volume(chain.last) for chain in chains], len(wanted.shares))
        axes = (found.extent > 1) & (wanted.extent > 1)
        alike, should = (x.correlation[axes, 1].sum() / max(axes.sum(), 1) for x in (found, wanted))
        if alike < _MELTED * should and should > 0.2:
            advice.append(
                f"The draws have melted into noise: neighbouring cells correlate by {alike:.2f}, "
                f"and by {should:.2f} in the training image. A weight that suits anneal is too low "
                "for exact sampling: add SequentialPrior(training) to the prior, or raise it."
            )
    return advice
