"""Choose the moves and the effort for a model, from what its trial runs showed."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mpsdsl.core.model.meter import Account
from mpsdsl.inference.mcmc.chain import UPDATES_TO_SETTLE
from mpsdsl.inference.mcmc.moves.cell import BoundaryFlip
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.stats.convergence import ess

from . import unknown_values
from .flips import ExactFlips, temperatures
from .following import MOST_STAGES, Following
from .loop import Moves, NoMoves, Plan, Settings
from .particles import ParticleRuns
from .preparation import MOST_WALL_SD, Trial, prepared
from .surrogate import LARGE_GRID, RUNS_BEFORE_MOVES, Surrogate

# A run's particles descend from one or two coarse images, so the number of runs sets the maps'
# Monte Carlo error. Runs that end in moves cost more, so they are half or a quarter as many.
_RUNS = 128
# Runs that follow a simulator are costlier still.
_RUNS_FOLLOWING = 24
# A budget of calls lowers the number of runs, but not below this.
_LEAST_RUNS = 8
# Beyond this sd of a trial's log evidence, the particles alone do not fit the data. On 120 rays it
# is 1 to 4, and on 625 precise ones about 25.
MOST_SD = 7.0
# Below this sd, half the particles give equally good maps from rays. Above it, wells need flips.
_EASY_SD = 4.5
# The flips for each cell, where they must fit the data.
_MANY_FLIPS = 500
# Those where they follow bent rays.
_BENT_FLIPS = 200
# Those where they only settle the walls or the unknowns. A run with its own guides needs a fifth.
_FEW_FLIPS = 50
# A small grid gets the flips of one with this many cells, as far as those are not `_MANY_FLIPS`.
_LEAST_CELLS = 2000
# The most flips of a run.
_MOST_FLIPS = 6_000_000
# The most nanoseconds for them.
_MOST_TIME = 4e9
# Both limits grow beyond this many cells.
_MOST_CELLS = 200_000
# Where each takes a call of the true physics, a run weighs at most this many particles.
_MOST_WEIGHED = 16
# On a small grid a run resamples among several walkers, which have this many cells in all.
_WALKER_CELLS = 1024
# They are drawn from the particles that were weighed, so more would only be copies.
_MOST_WALKERS = _MOST_WEIGHED
# The calls of a run that follows a Jacobian, for each cell.
_CALLS_A_CELL = 0.03
# It gets at least this many.
_LEAST_CALLS = 120
# One that follows a regression needs this many times as many.
_WITHOUT_JACOBIAN = 4
# A budget lowers the number of runs before it leaves each fewer calls than this.
CALLS_A_RUN = 50
# Exact moves need this many calls in each stage to fit data that the particles have missed.
_VISITS_TO_FIT = 10
# Under a budget, the preparation may take this share of the calls.
_PREPARING = 0.3
# A run that follows a simulator chooses its start from this many passes.
_STARTS = 4


def first_trial(
    target: Target, draws: int, particles: int | None, account: Account, latest: list[np.ndarray]
) -> Trial:
    """Meanwhile `latest` holds the images of the last trial, in case a simulator fails."""
    surrogate = Surrogate.of(target, draws, particles)
    return prepared(surrogate, _PREPARING * calls_left(surrogate, account), latest)


def calls_left(surrogate: Surrogate, account: Account) -> float:
    """Of each simulator."""
    return account.left / len(surrogate.simulators) if surrogate.simulators else math.inf


def make_plan(
    trial: Trial, runs: int | None, account: Account, runs_a_job: int | None = None
) -> Plan:
    """For that many `runs`, if given, within the calls that are left in `account`."""
    surrogate, unknowns = trial.surrogate, None
    search = unknown_values.ROUNDS * unknown_values.DRAWS_A_ROUND * unknown_values.IMAGES_A_DRAW
    calls = _PREPARING * calls_left(surrogate, account)
    if trial.own_guides and calls > 2 * search * len(surrogate.target.domain.categories):
        unknowns = unknown_values.posterior_of_unknowns(surrogate)
    plan = choose_settings(trial, runs, calls_left(surrogate, account))
    settings = plan.settings._replace(runs_a_job=runs_a_job or plan.settings.runs_a_job)
    return replace(plan, unknowns=unknowns, settings=settings)


def choose_settings(trial: Trial, runs: int | None, calls: float) -> Plan:
    """For the `runs` that the user asked for, if any, and that many `calls` of each simulator."""
    surrogate, particles, guidance = trial.surrogate, trial.particles, trial.particles.guidance
    rough = bool(surrogate.physics or surrogate.unguided)
    most_sd = MOST_SD if guidance.wide_data else _EASY_SD
    if trial.precise or (guidance.local_data and not guidance.wide_data):
        most_sd = MOST_WALL_SD
    # Rays and other wide data may do with half the particles, unless the user chose them.
    spare = surrogate.asked is None and particles.fine >= 2 * surrogate.draws
    spare = spare and guidance.wide_data and not (guidance.local_data or rough)
    fewer = particles.halved() if spare else particles

    if not rough and trial.evidence_sd <= most_sd:
        particles = fewer if trial.evidence_sd < _EASY_SD else particles
        return _plan(surrogate, particles, NoMoves(), runs=runs or _RUNS)
    particles = fewer if surrogate.target.domain.size > LARGE_GRID else particles
    return _exact_flips(trial, particles, runs, calls) or _following(trial, runs, calls)


def _plan(surrogate: Surrogate, particles: ParticleRuns, mover: Moves, **chosen: Any) -> Plan:
    """With the `chosen` settings, and otherwise those of runs that make no moves."""
    counts, draws = (particles.coarse, particles.fine), surrogate.draws
    usual = Settings(_RUNS, particles.batch, *counts, passes=1, candidates=draws, walkers=draws)
    return Plan(surrogate, particles, None, mover, usual._replace(**chosen))


def _walkers(surrogate: Surrogate) -> int:
    return int(np.clip(_WALKER_CELLS // surrogate.target.domain.size, 1, _MOST_WALKERS))


def _misses(trial: Trial) -> bool:
    """Whether the particles fit a simulator's stand-in, but not the simulator."""
    simulators = trial.surrogate.simulators.values()
    return any(np.median([x.misfit(y) for y in trial.images[:7]]) > x.size + 3 for x in simulators)


def _strays(trial: Trial) -> bool:
    """Whether a simulator is too far from its stand-in for a single walker to bridge the gap."""
    curved = any(x.physics.relinearises for x in trial.surrogate.simulators.values())
    return _walkers(trial.surrogate) == 1 and (curved or _misses(trial))


def _exact_flips(
    trial: Trial, particles: ParticleRuns, asked: int | None, calls: float
) -> Plan | None:
    """None if they cannot bridge the gap to a simulator, or the `calls` do not allow for them."""
    surrogate, rough = trial.surrogate, trial.surrogate.physics or trial.surrogate.unguided
    walkers = min(_walkers(surrogate), particles.fine) if rough else 1
    calls -= _MOST_WEIGHED  # which this choice itself may take
    least_calls = sum(_calls_of_a_run(surrogate, walkers, 1)) * (asked or _LEAST_RUNS)
    if least_calls > calls or _strays(trial):
        return None
    moves, cells = ExactFlips.of(surrogate, BoundaryFlip()), surrogate.target.domain.size
    most_weighed = _MOST_WEIGHED if moves.gradual else None
    energies = moves.entering(trial.images[:most_weighed])
    betas, passes = temperatures(energies), 1
    if surrogate.unguided:
        efficiency = ess(-energies) / len(energies) if np.isfinite(energies).any() else 0
        passes = int(np.clip(1 / (efficiency**2 + 1e-9), 1, particles.batch))
    candidates = walkers if moves.at_once else most_weighed or passes * particles.fine

    need = _flips_to_fit(trial, len(betas))
    settling = _FEW_FLIPS // 5 if trial.own_guides else _FEW_FLIPS
    wanted = max(need, settling) * cells, (_MANY_FLIPS if need else _FEW_FLIPS) * _LEAST_CELLS
    affordable = _MOST_TIME / walkers / moves.setup.budget.move_costs[0]
    most = min(_MOST_FLIPS, affordable) * max(1, cells / _MOST_CELLS)
    effort = max(1, particles.coarse / surrogate.usual_particles(particles.guidance)[0])
    flips = int(effort * min(max(wanted), _MANY_FLIPS * max(cells, 20), most))
    runs = asked or (_RUNS // 4 if need or cells > _MOST_CELLS else _RUNS // 2)

    fixed, once = _calls_of_a_run(surrogate, walkers, len(betas))
    runs = asked or int(np.clip(calls / (fixed + once), _LEAST_RUNS, runs))
    visits = (calls / runs - fixed) / once
    if visits < 1 or (visits < _VISITS_TO_FIT and _misses(trial)):
        return None
    moves = replace(moves, betas=betas, walkers=walkers, flips=flips, most_visits=np.floor(visits))
    # The trials on a large grid had small batches already.
    batch = particles.batch if cells > LARGE_GRID else min(particles.batch, RUNS_BEFORE_MOVES)
    return _plan(
        surrogate,
        particles,
        moves,
        runs=runs,
        runs_a_job=1 if passes > 1 else batch,
        passes=passes,
        candidates=min(candidates, passes * particles.fine),
        walkers=walkers,
        moves="exact flips",
        stages=len(betas),
        flips=flips,
    )


def _calls_of_a_run(surrogate: Surrogate, walkers: int, stages: int) -> tuple[int, int]:
    """Those that exact moves always take, and those for one visit in each stage and each draw."""
    update = max((x.calls_an_update for x in surrogate.simulators.values()), default=0)
    weighing = walkers * (1 + update) if surrogate.has_unknown_values else _MOST_WEIGHED
    fixed = weighing + walkers * (1 + (UPDATES_TO_SETTLE + 1) * update) + surrogate.draws
    return fixed, (walkers * stages + surrogate.draws) * (2 * update + 1)


def _flips_to_fit(trial: Trial, stages: int) -> int:
    """For each cell. It is 0 if the particles have fitted the data already."""
    needs = [_MANY_FLIPS if stages > 1 else 0]
    for term in trial.surrogate.rough.values():
        if term.approximate:
            needs.append(_BENT_FLIPS if term.physics.relinearises else _MANY_FLIPS)
    if trial.evidence_sd > MOST_SD and trial.particles.guidance.wide_data:
        in_proportion = int(_FEW_FLIPS * min(trial.evidence_sd / MOST_SD, 10) ** 2)
        needs.append(_MANY_FLIPS if trial.precise else in_proportion)
    return max(needs)


def _following(trial: Trial, asked: int | None, budget: float) -> Plan:
    surrogate, simulators = trial.surrogate, trial.surrogate.simulators.values()
    runs = asked or int(np.clip(budget / CALLS_A_RUN, _LEAST_RUNS, _RUNS_FOLLOWING))
    if budget < math.inf:  # a run that has fitted the data leaves the rest of its share
        calls = max(0.97 * budget / runs - 2, 0)
    else:
        calls = max(_CALLS_A_CELL * surrogate.target.domain.size, _LEAST_CALLS)
        calls *= 1 if all(x.physics.relinearises for x in simulators) else _WITHOUT_JACOBIAN
        calls += MOST_STAGES * (max(x.calls_an_update for x in simulators) - 1)
    passes = _STARTS if calls >= CALLS_A_RUN else 1
    moves = Following.of(surrogate, BoundaryFlip(), int(calls) - passes)
    spare = passes > 1 and surrogate.asked is None
    particles = trial.particles.halved() if spare else trial.particles
    return _plan(
        surrogate,
        particles,
        moves,
        runs=runs,
        runs_a_job=max(particles.batch // passes, 1),
        passes=passes,
        candidates=passes,
        walkers=1,
        moves="following",
        stages=moves.stages,
        flips=moves.flips,
        calls_a_run=int(calls),
    )
