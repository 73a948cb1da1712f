"""Whether data whose sign is a convention would be likelier with the other sign.

Reversed seismic traces are fitted about as well by the inverse image. Only the prior and the other
data tell the two apart, so the particles estimate the evidence for each.
"""

import dataclasses

import numpy as np

from mpsdsl.running.work import result_of

from .plan import Plan
from .runs import ParticleRuns

_LEAST_RUNS = 4
# The log evidences differ if they lie this many standard errors and this many nats apart.
_CHANCE, _LEAST_GAP = 2.0, 3.0


def polarity_advice(plan: Plan) -> tuple[list[str], list[str]]:
    """Warnings for the terms whose polarity looks reversed, and remarks where it stays open."""
    problem, warnings, remarks = plan.problem, [], []

    def evidence(particles: ParticleRuns) -> np.ndarray:
        seeds = np.random.SeedSequence(0).spawn(-(-_LEAST_RUNS // plan.runs_a_job))
        return np.hstack([result_of(particles.run(plan.runs_a_job, x)).log_evidence for x in seeds])

    for i, term in enumerate(problem.target.terms):
        if not term.term._has_polarity:
            continue
        stand_ins = dict(plan.stand_ins)
        data = [stand_ins.pop(i).data] if i in stand_ins else problem.linear[i]
        linear = problem.linear | {i: [x._replace(observed=-x.observed) for x in data]}
        other = evidence(dataclasses.replace(problem, linear=linear).guided_by(stand_ins))
        own = evidence(plan.particles)
        gain, error = other.mean() - own.mean(), np.sqrt((other.var() + own.var()) / (len(own) - 1))
        if gain > _LEAST_GAP + _CHANCE * error:
            warnings.append(
                f"{term.name}: the polarity looks reversed: with the other sign the log evidence "
                f"is higher by {gain:.0f}. The maps may be the inverse of the truth. Negate the "
                "wavelet, or check that no two facies' impedances are swapped."
            )
        elif gain > -_LEAST_GAP - _CHANCE * error:
            remarks.append(
                f"{term.name}: the data are about as likely with the other polarity, so the maps "
                "rest on the wavelet's sign being right. A well would test it."
            )
    return warnings, remarks
