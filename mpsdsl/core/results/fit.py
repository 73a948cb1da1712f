"""What `fit` returns."""

import dataclasses
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.records import Kinded

from .findings import Diagnosed


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Diagnosed):
    """A fitted prior. It goes into a `Model` or a sum of priors as its `model` does.

    Attributes:
        log_likelihood: of the training images, without any penalty.
        converged: whether the fit has done all that it set out to.
        trace: the log-likelihood along the way. A mesh has only the last.
        cells: the number of cells in the training images.
        findings, advice: as for `Posterior`.
    """

    model: Annotated[Any, Kinded("MDMC")]
    log_likelihood: float
    converged: bool
    trace: np.ndarray
    cells: int
    settings: dict[str, Any]

    @property
    def parameters(self) -> int:
        """How many numbers the training images determine."""
        raise NotImplementedError

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(self.parameters * np.log(self.cells) - 2 * self.log_likelihood)

    def __add__(self, other: Any) -> Any:
        return self.model + other

    def __radd__(self, other: Any) -> Any:
        return other + self.model

    def __mul__(self, weight: float) -> Any:
        return self.model * weight

    __rmul__ = __mul__


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MDMCFit(Fit):
    """A fitted MDMC, and how well it is determined. Print it for a summary.

    Many `theta` give the same distribution. `model.theta` is the shortest of them, and the errors
    are those of that choice. `identifiable` maps any other to the one that it should be held to.

    Attributes:
        remaining: the gain that Newton's method still expects. Within the tolerance, the fit has
            `converged`.
    """

    remaining: float
    _basis: np.ndarray  # [theta, direction]: orthonormal, and all that change the likelihood
    _curvature: np.ndarray  # [direction, direction]

    @property
    def parameters(self) -> int:
        """How many combinations of `theta` the training images say anything about."""
        return self._basis.shape[1]

    @property
    def covariance(self) -> np.ndarray:
        """Of the flat `theta`: the pseudo-inverse of the observed information."""
        steepness, directions = np.linalg.eigh(self._curvature)
        scaled = self._basis @ directions / np.sqrt(steepness.clip(1e-12))
        return scaled @ scaled.T

    @property
    def standard_errors(self) -> np.ndarray:
        """In the shape of `theta`. Infinite for a potential that never comes into play."""
        unused = np.sum(self._basis**2, axis=1) < 1e-9
        errors = np.where(unused, np.inf, np.sqrt(np.diag(self.covariance)))
        return errors.reshape(self.model.theta.shape)

    def identifiable(self, theta: ArrayLike) -> np.ndarray:
        """`theta` without the part that leaves the training images' likelihood unchanged."""
        flat = checks.finite("theta", theta).ravel()
        if flat.size != len(self._basis):
            raise InputError(f"theta must have {len(self._basis)} entries; got {flat.size}")
        return (self._basis @ (self._basis.T @ flat)).reshape(self.model.theta.shape)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT converged"
        lines = [
            f"Fit of {self.model!r}: {status} after {len(self.trace) - 1} steps",
            f"  log-likelihood {self.log_likelihood:.2f} over {self.cells} cells",
            f"  {self.parameters} identifiable of {self.model.theta.size} parameters; "
            f"AIC {self.aic:.1f}, BIC {self.bic:.1f}",
        ]
        return "\n".join(lines + self._advice_lines())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MeshFit(Fit):
    """A fitted Markov mesh. Its `settings` list what was chosen for each phase.

    Attributes:
        held_out: the log-likelihood of a cell that was kept out of a shorter, trial fit.
    """

    held_out: float

    @property
    def parameters(self) -> int:
        """The number of weights in use."""
        networks = self.model._networks
        return sum(map(np.count_nonzero, (networks.inputs, networks.bias, networks.outputs)))

    def __repr__(self) -> str:
        chosen = (f"  {k}, by phase: {x}" for k, x in self.settings.items() if isinstance(x, list))
        return "\n".join([
            f"Fit of {self.model!r}",
            f"  log-likelihood {self.log_likelihood / self.cells:.4f} a cell over {self.cells} "
            f"cells; {self.held_out:.4f} held out",
            *chosen,
            *self._advice_lines(),
        ])  # fmt: skip
