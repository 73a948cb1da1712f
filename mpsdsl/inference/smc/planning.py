"""Choose the moves that follow the particles, and the effort, from what the trial runs showed."""

import dataclasses
import math

import numpy as np

from mpsdsl.core.model.meter import Account
from mpsdsl.inference.mcmc.target import Target
from mpsdsl.stats.convergence import worth

from .following import Following, calls_a_stage
from .plan import Plan
from .preparation import has_own_guides, prepared
from .problem import LARGE_GRID, RUNS_BEFORE_MOVES, Problem, Trial
from .runs import ParticleRuns
from .tempering import Tempering, chains_for, temperatures, tempering_for
from .unknown_values import StandIns

# A run's particles descend from one or two coarse images, so the number of runs sets the maps'
# Monte Carlo error. Runs that end in many moves cost more, and each is worth more.
_RUNS, _RUNS_WITH_FEW_MOVES, _RUNS_WITH_MOVES = 128, 64, 32
# If the log evidence of a trial's runs scatters by more than this, the particles alone do not fit
# the data. On 120 rays it is 1 to 4, and on 625 precise ones about 25. The guides for
# wells and other local data are cruder, and leave flaws that a few flips mend.
_MOST_SCATTER, _MOST_LOCAL_SCATTER = 7.0, 2.5
# Half the particles give equally good maps from rays below this scatter, and also on a large grid
# where flips follow.
_EASY_SCATTER = 4.5
# The flips of a run for each cell: the most; where they follow bent rays; where they only settle
# the walls or shared unknowns; and where the run's own guides have left them little to do.
_FLIPS_A_CELL, _BENT_FLIPS, _FEW_FLIPS, _FEWEST_FLIPS = 500, 200, 50, 10
# A small grid gets more than that, up to this many in all, or ten times as many if it needs many.
_LEAST_FLIPS = 100_000
# The most flips of a run and the most nanoseconds for them. Both grow beyond this many cells.
_MOST_FLIPS, _MOST_TIME, _MOST_CELLS = 6_000_000, 4e9, 200_000
# The calls of a run that follows a simulator's Jacobian: for each cell, and at least. One that
# follows a regression needs this many times as many.
_CALLS_A_CELL, _LEAST_CALLS, _WITHOUT_JACOBIAN = 0.03, 120, 4
# Under a budget, the preparation may take this share of the calls. There are then fewer runs, down
# to this many, rather than runs of fewer calls than this.
_PREPARING, _LEAST_RUNS, _CALLS_A_RUN = 0.3, 8, 50
# Such runs are costly, so they are fewer, and each chooses its start from several.
_RUNS_FOLLOWING, _STARTS = 24, 4


def make_plan(
    target: Target,
    draws: int,
    particles: int | None = None,
    runs_a_job: int | None = None,
    runs_asked: int | None = None,
    account: Account | None = None,
    latest: list[np.ndarray] | None = None,
) -> Plan:
    """For runs of `draws` draws each, from `particles` on the coarse cells.

    The plan and its `runs_asked` keep within the calls that are left in `account`. Meanwhile
    `latest` holds the images of the last trial, in case a simulator fails.
    """
    problem = Problem.of(target, draws, particles)
    account, simulators = account or Account(), [x for x in problem.models.values() if x.meter]
    budget = account.left / len(simulators) if simulators else math.inf
    problem, stand_ins, runs, trial, unknowns = prepared(
        problem, _PREPARING * budget, [] if latest is None else latest
    )

    tempering: Tempering | Following | None = None
    passes, default_runs, batch = 1, _RUNS, runs.batch
    most_scatter = _MOST_SCATTER if runs.guidance.wide_data else _MOST_LOCAL_SCATTER
    if simulators and (budget < math.inf or _strays(problem, stand_ins, trial)):
        left = account.left / len(simulators)
        tempering, default_runs = _following(problem, stand_ins, left, runs_asked)
        if tempering.calls >= _CALLS_A_RUN:
            runs, passes = runs if particles else runs.halved(), _STARTS
            batch = max(runs.batch // passes, 1)
    elif problem.unguided or stand_ins or trial.scatter > most_scatter:
        tempering, passes, default_runs = _moves(problem, stand_ins, runs, trial)
        batch = 1 if passes > 1 else min(batch, RUNS_BEFORE_MOVES)
        if target.domain.size > LARGE_GRID and _can_halve(problem, runs):
            runs, batch = runs.halved(), 2 * batch
    elif trial.scatter < _EASY_SCATTER and _can_halve(problem, runs):
        runs = runs.halved()
        batch = runs.batch
    own = tempering.at_once if tempering else ()
    constant = sum(
        x.weight * x.tracker.log_constant() for i, x in enumerate(target.terms) if i not in own
    )
    batch = runs_a_job or batch
    return Plan(
        problem, stand_ins, runs, unknowns, tempering, passes, batch, default_runs, constant
    )


def _can_halve(problem: Problem, runs: ParticleRuns) -> bool:
    """Whether the particles are ours to choose, and serve rays or other wide data alone."""
    usual = problem.particles is None and runs.fine >= 2 * problem.draws
    wide = runs.guidance.wide_data and not runs.guidance.local_data
    return usual and wide and not problem.models and not problem.unguided


def _strays(problem: Problem, stand_ins: StandIns, trial: Trial) -> bool:
    """Whether a simulator is too far from its stand-in for exact moves to bridge the gap."""
    if chains_for(problem.target.domain.size) > 1:
        return False
    models = [x.model for x in stand_ins.values() if x.model.meter]
    return any(
        x.relinearises or np.median([x.misfit(y) for y in trial.images[:7]]) > x.size + 3
        for x in models
    )


def _following(
    problem: Problem, stand_ins: StandIns, left: float, asked: int | None
) -> tuple[Following, int]:
    """Within the calls of each simulator that are `left`. Also the default number of runs."""
    models = [x.model for x in stand_ins.values() if x.model.meter]
    calls = max(_CALLS_A_CELL * problem.target.domain.size, _LEAST_CALLS)
    calls *= 1 if all(x.relinearises for x in models) else _WITHOUT_JACOBIAN
    calls += 12 * (max(map(calls_a_stage, models)) - 1)
    runs = int(np.clip(left / _CALLS_A_RUN, _LEAST_RUNS, _RUNS_FOLLOWING))
    if left < math.inf:  # a run that has fitted the data leaves the rest of its share
        calls = max(0.97 * left / (asked or runs) - 2, 0)
    return Following.of(problem, stand_ins, int(calls)), runs


def _moves(
    problem: Problem, stand_ins: StandIns, runs: ParticleRuns, trial: Trial
) -> tuple[Tempering, int, int]:
    """The moves that follow the particles, the passes of a run, and the default number of runs."""
    tempering, cells = tempering_for(problem, stand_ins, runs.fine), problem.target.domain.size
    energies = tempering.entering(trial.images[: tempering.most_weighed])
    betas, passes = temperatures(energies), 1
    if problem.unguided:
        efficiency = worth(-energies) / len(energies) if np.isfinite(energies).any() else 0
        passes = int(np.clip(1 / (efficiency**2 + 1e-9), 1, runs.batch))
    needs = [_FEWEST_FLIPS if has_own_guides(stand_ins, runs) else _FEW_FLIPS]
    needs += [_FLIPS_A_CELL] * (len(betas) > 1)
    approximate = (x.model for x in stand_ins.values() if x.model.approximate)
    needs += [_BENT_FLIPS if x.relinearises else _FLIPS_A_CELL for x in approximate]
    if trial.scatter > _MOST_SCATTER and runs.guidance.wide_data:
        needs.append(int(_FEW_FLIPS * min(trial.scatter / _MOST_SCATTER, 10) ** 2))
    many = len(needs) > 1
    wanted = max(max(needs) * cells, _LEAST_FLIPS * (10 if many else 1))
    wanted = min(wanted, _FLIPS_A_CELL * max(cells, 20))
    affordable = _MOST_TIME / tempering.chains / tempering.setup.budget.move_costs[0]
    limit = min(_MOST_FLIPS, affordable) * max(1, cells / _MOST_CELLS)
    effort = max(1, runs.coarse / problem.usual_particles(runs.guidance)[0])
    tempering = dataclasses.replace(tempering, betas=betas, steps=int(effort * min(wanted, limit)))
    costly = many or cells > _MOST_CELLS
    return tempering, passes, _RUNS_WITH_MOVES if costly else _RUNS_WITH_FEW_MOVES
