"""Draws from a posterior, with the means to judge them."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from mpsdsl.core.grids import xarray_export
from mpsdsl.core.grids.grid import size_text

from .data_fit import DataFit
from .ensemble import Ensemble

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Ensemble):
    """What `sample` returns. Print it for a summary.

    The maps (`probability`, `mode`, `entropy`) count every draw, also those not kept in `values`.

    Attributes:
        values: the kept draws `[chain, draw, y, x]` or `[chain, draw, z, y, x]`.
        kind: `"exact"` or `"extended Metropolis"`.
        energies: each term's weighted energy `[chain, draw]`, by name.
        proportions: each label's share of the cells `[chain, draw]`.
        fits: observed against predicted data, for each term that has data.
        acceptance: by move, the share accepted of the proposals that changed any cell.
        r_hat, ess: R-hat and the effective sample size of the energies and shares.
        advice: what looks wrong and what to try; empty if all is well.
        interrupted: whether Ctrl-C or an exception cut the run short.
    """

    kind: str
    energies: dict[str, np.ndarray]
    proportions: dict[int, np.ndarray]
    fits: dict[str, DataFit]
    acceptance: dict[str, float]
    r_hat: dict[str, float]
    ess: dict[str, float]
    advice: tuple[str, ...]
    interrupted: bool
    _counts: np.ndarray  # [category, *grid.shape]

    @functools.cached_property
    def _probabilities(self) -> np.ndarray:
        return self._counts / self._counts.sum(axis=0)

    @property
    def energy(self) -> np.ndarray:
        """`[chain, draw]`."""
        return np.sum(list(self.energies.values()), axis=0)

    def to_xarray(self) -> "xarray.Dataset":
        """`facies` by chain and kept draw, `probability` by category, `mode` and `entropy`."""
        maps = {"probability": self._probabilities, "mode": self.mode, "entropy": self.entropy}
        return xarray_export.dataset(
            self.grid,
            {"facies": self.values} | maps,
            leading={"facies": ["chain", "draw"], "probability": ["category"]},
            coords={"category": self.categories},
            attrs={"seed": self.seed, "kind": self.kind},
        )

    def to_arviz(self) -> Any:
        """The traces of `energy`, of each term, and of each share, with the observed data."""
        try:
            import arviz
        except ImportError as error:
            raise xarray_export.MissingExtraError(
                'to_arviz() needs ArviZ; install it with: pip install "mpsdsl[arviz]"'
            ) from error
        groups: Any = {"posterior": traces(self.energies, self.proportions)}
        if self.fits:
            groups["observed_data"] = {f"{name} data": x.observed for name, x in self.fits.items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def __repr__(self) -> str:
        chains, draws = self.energy.shape
        width = max(map(len, self.r_hat))
        lines = [
            f"Posterior on {size_text(self.grid.shape)}: {self.kind} sampling, "
            f"{chains} chains of {draws} draws",
            f"  {'':<{width}}  {'mean':>10}  {'sd':>8}  {'R-hat':>6}  {'ESS':>6}",
        ]
        for name, trace in traces(self.energies, self.proportions).items():
            if name in self.r_hat:
                deviation = trace.std() if np.isfinite(trace).all() else np.nan
                lines.append(
                    f"  {name:<{width}}  {trace.mean():>10.5g}  {deviation:>8.2g}  "
                    f"{self.r_hat[name]:>6.2f}  {self.ess[name]:>6.0f}"
                )
        lines += [
            f"  {name}: misfit {x.misfit:.2f} times the noise" for name, x in self.fits.items()
        ]
        accepted = (f"{name} {share:.1%}" for name, share in self.acceptance.items())
        lines.append(f"  Accepted: {', '.join(accepted)}")
        return "\n".join(lines + [f"Advice: {advice}" for advice in self.advice])


def traces(
    energies: dict[str, np.ndarray], proportions: dict[int, np.ndarray]
) -> dict[str, np.ndarray]:
    """The quantities that diagnose a run, without the terms that are always zero."""
    terms = {name: trace for name, trace in energies.items() if trace.any()}
    total = {"energy": np.sum(list(energies.values()), axis=0)}
    return terms | total | {f"share of {label}": trace for label, trace in proportions.items()}
