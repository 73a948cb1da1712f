"""Draws from a posterior, with the means to judge them."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpsdsl.core import checks, extras
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies, xarray_export
from mpsdsl.core.grids.grid import size_text

from .calls import Calls
from .data_fit import DataFit, found_lines
from .ensemble import Ensemble
from .findings import Diagnosed

if TYPE_CHECKING:
    import xarray

# Beyond this error of the log evidence, the error is itself a guess.
_MOST_EVIDENCE_ERROR = 10.0


class Property(NamedTuple):
    """What makes each draw's field of a property that the data saw."""

    values: np.ndarray  # [category]
    unknowns: tuple[str, ...]  # [category]: the parameter that takes the value's place, or ""
    variation: np.ndarray | None  # [draw, *grid.shape]: what is added to its natural log


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Ensemble, Diagnosed):
    """What `sample` returns. Print it for a summary.

    The maps (`probability`, `mode`, `entropy`) count every draw, also those not kept in `values`.

    Attributes:
        values: the kept draws `[chain, draw, y, x]` or `[chain, draw, z, y, x]`.
        kind: `"sequential Monte Carlo"`, `"exact"` or `"extended Metropolis"`. With particles, a
            chain is an independent run.
        energies: each term's weighted energy `[chain, draw]`, by name.
        proportions: each label's share of the cells `[chain, draw]`.
        parameters: each unknown `[chain, draw]`, by name, such as `"velocity[0]"` or `"sigma"`.
            Sensors' delays have a third axis, in the sorted order of their positions.
        found: for each term, what the data gave for its unset arguments, such as `variability`.
        fits: observed against predicted data, for each term that has data.
        acceptance: by move, the share accepted of the proposals that changed any cell.
        r_hat, ess: R-hat and the effective sample size of the energies and shares.
        findings: what looks wrong and what to try, the likeliest cause first. Each is a `Finding`.
        advice: their texts.
        interrupted: whether Ctrl-C, an exception or `max_calls` cut the run short.
        log_evidence, log_evidence_error: the log of the data's probability density under the prior,
            and its Monte Carlo error. None for Markov chains, which cannot tell it.
        calls: for each term with a simulator, how many calls were `made`, how many `jacobians`, and
            how many `failed`.
        scenarios: under `Scenarios`, the probability of each by name; otherwise empty.
        adaptation: under `Scenarios.around`, a sentence on what the data made of the image.
        settings: the options as they were used. For particles, `"sampler"` holds what was chosen.
    """

    kind: str
    energies: dict[str, np.ndarray]
    proportions: dict[int, np.ndarray]
    fits: dict[str, DataFit]
    r_hat: dict[str, float]
    ess: dict[str, float]
    _counts: np.ndarray  # [category, *grid.shape]
    parameters: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    found: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    acceptance: dict[str, float] = dataclasses.field(default_factory=dict)
    interrupted: bool = False
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    calls: dict[str, Calls] = dataclasses.field(default_factory=dict)
    scenarios: dict[str, float] = dataclasses.field(default_factory=dict)
    adaptation: str = ""
    # The codes of a draw from each scenario's prior.
    _examples: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    _properties: dict[str, Property] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def _probabilities(self) -> np.ndarray:
        totals = self._counts.sum(axis=0)
        return self._counts / np.where(totals > 0, totals, np.nan)

    @property
    def energy(self) -> np.ndarray:
        """`[chain, draw]`."""
        return np.sum(list(self.energies.values()), axis=0)

    def _kept_draws(self) -> np.ndarray:
        """The place of each kept image in the traces."""
        kept, draws = self.values.shape[1], self.energy.shape[1]
        # A run that ended early has kept its images at the spacing that was planned.
        plan = {"keep": kept, "draws": draws} | self.settings
        return np.arange(kept) if kept == draws else np.arange(kept) * plan["draws"] // plan["keep"]

    def _parameters_of(self, draw: Any) -> dict[str, Any]:
        """For the index of a kept draw, or an array of them."""
        run, kept = np.divmod(draw, self.values.shape[1])
        return {name: x[run, self._kept_draws()[kept]] for name, x in self.parameters.items()}

    def _own_fields(self, name: str) -> np.ndarray:
        if name not in self._properties:
            known = checks.listing(map(repr, self._properties)) or "none"
            raise InputError(
                f"the posterior has no property {name!r}; it has {known}. For another, give a "
                "value for each facies"
            )
        (values, unknowns, variation), drawn = (
            self._properties[name],
            self._parameters_of(np.arange(len(self))),
        )
        fields = self._painted([drawn.get(k, x) for k, x in zip(unknowns, values, strict=True)])
        return fields if variation is None else fields * np.exp(np.asarray(variation))

    def to_xarray(self) -> "xarray.Dataset":
        """`facies` by chain and kept draw, `probability` by category, `mode` and `entropy`.

        A kept draw has the same number here as in the traces and in `to_arviz()`.
        """
        numbers = self._kept_draws()
        maps = {"probability": self._probabilities, "mode": self.mode, "entropy": self.entropy}
        dataset = xarray_export.dataset(
            self.grid,
            {"facies": self.values} | maps,
            self.categories,
            self.names,
            leading={"facies": ["chain", "draw"], "probability": ["category"]},
            coords={"draw": numbers},
            attrs={"seed": self.seed, "kind": self.kind},
        )
        for name, draws in self.parameters.items():
            dataset[name] = ("chain", "draw", f"{name} sensor")[: draws.ndim], draws[:, numbers]
        return dataset

    def to_arviz(self) -> Any:
        """The traces of `energy`, of each term, and of each share, with the observed data."""
        arviz = extras.require("arviz", "arviz", "to_arviz()")
        groups: Any = {"posterior": self._traces() | self.parameters}
        if self.fits:
            groups["observed_data"] = {f"{name} data": x.observed for name, x in self.fits.items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def _traces(self) -> dict[str, np.ndarray]:
        return traces(self.energies, self.proportions, self.parameters)

    def _titles(self) -> dict[str, str]:
        """What to print for the trace of each named facies' share."""
        return {f"share of {k}": f"share of {facies.describe(k, self.names)}" for k in self.names}

    def _sampler_lines(self) -> list[str]:
        settings = self.settings.get("sampler", {})
        listed = ", ".join(f"{name}={x}" for name, x in settings.items() if x)
        return [f"  Settings: {listed}"] if listed else []

    def __repr__(self) -> str:
        chains, draws = self.energy.shape
        titles = self._titles()
        width = max(len(titles.get(name, name)) for name in self.r_hat)
        lines = [
            f"Posterior on {size_text(self.grid.shape)}: {self.kind} sampling, "
            f"{chains} {'chains' if self.log_evidence is None else 'runs'} of {draws} draws",
            *([f"  {self.settings['method']}"] if "method" in self.settings else []),
            *self._sampler_lines(),
            f"  {'':<{width}}  {'mean':>10}  {'sd':>8}  {'R-hat':>6}  {'ESS':>6}",
        ]
        for name, trace in self._traces().items():
            if name in self.r_hat:
                title = titles.get(name, name)
                deviation = trace.std() if np.isfinite(trace).all() else np.nan
                lines.append(
                    f"  {title:<{width}}  {trace.mean():>10.5g}  {deviation:>8.2g}  "
                    f"{self.r_hat[name]:>6.2f}  {self.ess[name]:>6.0f}"
                )
        lines += [
            f"  {name}: misfit {x.misfit:.2f} times the noise" for name, x in self.fits.items()
        ]
        lines += found_lines(self.found)
        lines += [f"  {name}: {calls}" for name, calls in self.calls.items()]
        for name, draws in self.parameters.items():
            low, high = np.quantile(
                draws if draws.ndim == 2 else draws.mean(axis=(0, 1)), [0.025, 0.975]
            )
            whose = "with 95% probability" if draws.ndim == 2 else "for 95% of the sensors"
            lines.append(f"  {name}: {low:.4g} to {high:.4g} {whose}")
        accepted = (f"{name} {share:.1%}" for name, share in self.acceptance.items())
        if self.acceptance:
            lines.append(f"  Accepted: {', '.join(accepted)}")
        if self.log_evidence is not None:
            lines.append(f"  Log evidence: {self.log_evidence:.1f} ± {self.log_evidence_error:.1f}")
            if _MOST_EVIDENCE_ERROR < (self.log_evidence_error or 0) < np.inf:
                lines[-1] += (
                    ", which is unreliable and likely too low; the maps do not depend on it"
                )
        lines += [f"  Scenario {name}: {share:.1%}" for name, share in self.scenarios.items()]
        if self.adaptation:
            lines.append(f"  {self.adaptation}")
        wrong = 1 - np.nanmean(self._probabilities.max(axis=0))
        lines.append(f"  Expected share of wrong cells in the mode: {wrong:.1%}")
        return "\n".join(lines + self._advice_lines())


def traces(
    energies: dict[str, np.ndarray],
    proportions: dict[int, np.ndarray],
    parameters: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The quantities that diagnose a run, without the terms that are always zero."""
    overall = {"energy": np.sum(list(energies.values()), axis=0)}
    overall |= {f"share of {label}": trace for label, trace in proportions.items()}
    overall |= {name: trace for name, trace in parameters.items() if trace.ndim == 2}
    terms = {}
    for name, trace in energies.items():
        key = name
        # A term's name must not replace another trace, nor one of ArviZ's two axes.
        while key in (*overall, "chain", "draw") or (key != name and key in energies):
            key += " (term)"
        if trace.any():
            terms[key] = trace
    return terms | overall
