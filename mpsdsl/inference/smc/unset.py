"""Find what the user left unset in the data's terms: their errors, and their physics.

An image can explain away much of an error, so two kinds of test are needed. The residuals of a few
whole runs show whatever precise data cannot hide. Where the data are weak, the particles' evidence
is reliable, and tells whether variation within the facies or other physics explains them better.
"""

import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from mpsdsl.core.model.meter import Account
from mpsdsl.core.model.model import Found, Model
from mpsdsl.inference.mcmc.chain import Draw
from mpsdsl.inference.mcmc.target import target_of
from mpsdsl.likelihoods import amplitudes
from mpsdsl.likelihoods.field_term import FieldTerm
from mpsdsl.likelihoods.measurement import Measurement
from mpsdsl.running.local import one_blas_thread
from mpsdsl.running.work import result_of

from .loop import run_plan
from .preparation import Trial, relinearised, retried
from .settings import CALLS_A_RUN, MOST_SD, calls_left, choose_settings

# Fewer data than this cannot tell an error from chance.
LEAST_DATA = 20
# The errors are estimated again from runs that allow for them, at most this often.
_ROUNDS = 4
# They have settled once none changes by more than this factor.
_SETTLED = 1.3
# Those runs are two jobs, of which this many draws are used at most.
_DRAWS = 8
# Variation is first tried at this fraction of the facies' own spread, and then doubled.
_FIRST_RUNG = 0.25
# Less than this fraction of that spread is only what the moves leave unfitted.
_LEAST_RUNG = 0.06
# Runs that follow a simulator are not exact, so their residuals count only beyond this misfit.
_UNFITTED = 1.4
# Physics that is simpler than the ground's must be favoured by this many nats.
_SIMPLER = 4.0
# The evidence of precise data is unreliable, so physics is compared with their noise doubled, up
# to this often.
_DOUBLINGS = 4
# A rival's stand-in is made again up to this often.
_STAND_INS = 3
# That ends once it is this many nats ahead or behind. A smaller lead could be the trials' noise.
_DECIDED = 15.0


class Tested(NamedTuple):
    """A model, and a trial of it."""

    model: Model
    trial: Trial

    def given(self, found: Found) -> "Tested":
        return self._under(self.model._given(found))

    def noisier(self, name: str) -> "Tested":
        term: Any = next(x.term for x in self.model._terms if x.name == name)
        doubled = term._replaced(_noise=term._noise.doubled())
        return self._under(self.model._with_terms({name: doubled}))

    def _under(self, model: Model) -> "Tested":
        return Tested(model, retried(self.trial, target_of(model)))


def open_terms(model: Model) -> dict[str, FieldTerm]:
    """Those that have anything unset, by name."""
    terms = {x.name: x.term for x in model._terms if x.weight}
    return {name: x for name, x in terms.items() if isinstance(x, FieldTerm) and absent(x)}


def absent(term: FieldTerm) -> dict[str, Any]:
    """What its unset arguments count as, if the data show nothing."""
    names = (x for x in term._unset if x != "variability_length")
    return {name: "straight" if name == "rays" else 0 for name in names}


def errors_of(start: Tested, account: Account, runs: int | None) -> tuple[Found, Tested]:
    """Return the errors that the data show, and a trial that allows for them.

    `runs` are those that the user asked for, which must still fit into the `account`.
    """
    terms = {
        name: term
        for name, term in open_terms(start.model).items()
        if absent(term).keys() - {"rays"} and _measured(start.trial, name).size >= LEAST_DATA
    }
    found: Found = {name: {} for name in terms}
    now = start
    for number in range(_ROUNDS if terms else 0):
        draws, before = _some_draws(now.trial, account, runs), found
        with one_blas_thread():
            found = {
                name: _shown(now, name, term, draws, before[name]) for name, term in terms.items()
            }
        if any(x.whole for x in now.trial.surrogate.measurements):  # they need a new preparation
            break
        if changed := not all(_settled(before[k], x) for k, x in found.items()):
            now = now.given({k: dict.fromkeys(before[k]) | x for k, x in found.items()})
        for name, term in terms.items() if not number else ():
            for options, better in _more_variation(now, name, term):
                found, now, changed = found | {name: found[name] | options}, better, True
        if not changed or now.trial.surrogate.simulators:  # each round would cost their calls
            break
    return {name: x for name, x in found.items() if x}, now


def physics_of(plain: Tested, flawed: Tested | None) -> Found:
    """Other physics, where it matters and the data do not speak against it.

    `flawed` allows for any errors that the data show under the `plain` physics.
    """
    found = {}
    for name, term in open_terms(plain.model).items():
        if rival := term._rival(_measured(plain.trial, name), plain.trial.images[0]):
            tested = [x for x in (plain, flawed) if x]
            for _ in range(_DOUBLINGS):
                if max(tested, key=lambda x: x.trial.log_density).trial.evidence_sd > MOST_SD:
                    tested = [x.noisier(name) for x in tested]
            enough = max(x.trial.log_density for x in tested) - _SIMPLER
            if any(_reaches(x.given({name: rival}).trial, enough) for x in tested[::-1]):
                found[name] = rival
    return found


def _reaches(trial: Trial, log_density: float) -> bool:
    """A stand-in understates the evidence until it has been made from its own particles."""
    for number in range(_STAND_INS):
        gap = trial.log_density - log_density
        if gap > _DECIDED or (number and gap < -_DECIDED):
            break
        trial = relinearised(trial, number + 1)
    return trial.log_density > log_density


def _amplitudes(term: FieldTerm) -> list[str]:
    return [x for x in term._unset if x not in ("rays", "variability_length", "coherence")]


def _measured(trial: Trial, name: str) -> Measurement:
    measurements = trial.surrogate.measurements
    return next(x.entire for i, x in measurements.terms.items() if measurements.names[i] == name)


def _some_draws(trial: Trial, account: Account, runs: int | None) -> list[Draw]:
    """The last of some whole runs. There are none if a budget would leave them unfinished."""
    plan = choose_settings(trial, runs and runs + 2, calls_left(trial.surrogate, account))
    if (calls := plan.settings.calls_a_run) is not None and calls < CALLS_A_RUN / 2:
        return []
    count = 1 if plan.settings.stages else min(plan.settings.runs_a_job, _DRAWS // 2)
    with ThreadPoolExecutor(2) as pool:
        seeds = np.random.SeedSequence(_ROUNDS).spawn(2)
        jobs = list(pool.map(lambda seed: result_of(run_plan(plan, seed, count)), seeds))
    return [run.draws[-1] for job in jobs for run in job]


def _shown(
    now: Tested, name: str, term: FieldTerm, draws: list[Draw], before: dict[str, Any]
) -> dict[str, Any]:
    """The errors that the residuals of `draws` show. `term` is as the user gave it."""
    measured, model = _measured(now.trial, name), now.model
    fits = [x.fits[name] for x in draws]
    if not (fits := [x for x in fits if np.isfinite(x.misfit)]):
        return before
    if measured.meter and not measured.noise.sigma and min(x.misfit for x in fits) < _UNFITTED:
        return before
    drawn = [model._parameters.seen_by(name, x.parameters) for x in draws]
    normal = np.mean([measured.normal_of(x) for x in drawn], axis=0)
    measured, residuals = measured.at(normal), np.array([x.residuals for x in fits])
    found: dict[str, Any] = {}
    if "coherence" in term._unset:
        found["coherence"] = term._coherence(measured, residuals, [x.codes for x in draws])  # type: ignore[attr-defined]
    names, copies = _amplitudes(term), (term._options | found).get("coherence") or 1

    def fitted(shape: dict[str, Any]) -> tuple[float, dict[str, Any]]:
        wide = term._given(dict.fromkeys(names, 1.0) | shape)._measurement(model._domain)
        wide = dataclasses.replace(wide, state=measured.latent)
        sizes, _, density = amplitudes.likeliest(wide, residuals, names, copies)
        return density, sizes | shape

    options = fitted({})
    if options[1].get("variability") and "variability_length" in term._unset:
        shapes = ({"variability_length": x} for x in term._other_lengths(model.grid))
        options = max(options, *((x - 1, y) for x, y in map(fitted, shapes)), key=lambda x: x[0])
    found |= options[1]
    if found.get("variability", 0) < _LEAST_RUNG * _spread(measured, now.trial):
        found = {k: x for k, x in found.items() if not k.startswith("variability")}
    else:
        found["variability"] = min(found["variability"], term._most_variability)
    return {k: _rounded(x) for k, x in found.items() if np.any(x)}


def _more_variation(
    now: Tested, name: str, term: FieldTerm
) -> Iterator[tuple[dict[str, float], Tested]]:
    """Yield ever more of it, for as long as the evidence rises."""
    if "variability" not in term._unset or now.trial.evidence_sd > MOST_SD:
        return
    known = now.model._found.get(name, {}).get("variability") or 0
    size = 2 * known or _FIRST_RUNG * _spread(_measured(now.trial, name), now.trial)
    price = 0 if known else amplitudes.PRICE
    while 0 < size <= term._most_variability:
        more = now.given({name: (options := {"variability": _rounded(size)})})
        if not more.trial.log_density > now.trial.log_density + price:
            return
        yield options, (now := more)
        size, price = 2 * size, 0


def _spread(measured: Measurement, trial: Trial) -> float:
    """The standard deviation of the log of the facies' property, under the prior."""
    logs, shares = (
        np.log(measured.properties.given(measured.numbers)),
        trial.surrogate.pilots.shares,
    )
    return float(np.sqrt(shares @ (logs - shares @ logs) ** 2))


def _rounded(value: Any) -> Any:
    """To two digits, which a user can copy and no rounding error changes."""
    return [_rounded(x) for x in value] if np.ndim(value) else float(f"{value:.2g}")


def _settled(old: dict[str, Any], new: dict[str, Any]) -> bool:
    same = old.keys() == new.keys()
    return same and all(
        np.abs(np.log(np.divide(old[k], new[k]))).max() < np.log(_SETTLED) for k in new
    )
