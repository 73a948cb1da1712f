"""The multidimensional Markov chain prior of Nerhus (2009)."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids import facies
from mpsdsl.core.grids.grid import Grid, size_text
from mpsdsl.core.grids.image import GAP, as_image, check_labels, encode, training_images
from mpsdsl.core.grids.training import section
from mpsdsl.core.loops.primitives import Table, in_64_bits, jax_defaults
from mpsdsl.core.model.learner import FitOptions, Learner
from mpsdsl.core.model.term import BuiltIn, CategoryClaim
from mpsdsl.core.model.tracker import Domain, Tracker
from mpsdsl.core.results.ensemble import Ensemble
from mpsdsl.priors.mdmc.rows.cliques import Cliques
from mpsdsl.priors.mdmc.rows.draws import draw_image
from mpsdsl.priors.mdmc.rows.likelihood import Rows, gather_rows, log_likelihood, row_scores
from mpsdsl.priors.mdmc.rows.transfers import RowModel
from mpsdsl.running.driver import Driver
from mpsdsl.running.realizations import PriorDraws

from .learner import MDMCLearner
from .next_row import NextRow
from .tracker import RowEnergies


class MDMC(BuiltIn):
    """A normalised prior in 2D: each row is a Markov random field given the `r` rows before it.

    A row's density is proportional to `exp(−Σ theta[motif, ρ])`. The sum runs over the cliques of
    at most `d` cells, within `k` of the first, whose cells all have one colour. ρ is the number of
    rows back, up to `r`, in which the same cells have that colour too. As a term, the energy is
    `−log_prob`. `fit` learns `theta`, and `.motifs` says what each of its rows stands for.

    Args:
        categories: the labels, or their number L for 0 to L − 1.
        along: `"rows"` takes row after row, from index 0; `"columns"` column after column.
        mixed: add cliques that tell which colour follows which, within a row and from the last.
        theta: the potentials `[motif, r + 1]`. By default zero, which is noise.
        names: `{label: name}` for the facies. `fit` takes them from the training images.
    """

    theta: Any
    k: int = eqx.field(static=True)
    r: int = eqx.field(static=True)
    d: int = eqx.field(static=True)
    categories: tuple[int, ...] = eqx.field(static=True)
    along: str = eqx.field(static=True)
    mixed: bool = eqx.field(static=True)
    names: dict[int, str] = eqx.field(static=True)

    def __init__(
        self,
        *,
        k: int,
        r: int,
        d: int,
        categories: int | Sequence[int] = 2,
        along: Literal["rows", "columns"] = "rows",
        mixed: bool = False,
        theta: ArrayLike | None = None,
        names: facies.GivenNames | None = None,
    ) -> None:
        self.k, self.r, self.d = checks.whole("k", k), checks.whole("r", r, 0), checks.whole("d", d)
        self.along, self.mixed = checks.choice("along", along, ("rows", "columns")), bool(mixed)
        labels = (
            categories if np.iterable(categories) else range(checks.whole("categories", categories))
        )
        self.categories = checks.labels("categories", labels)
        check_labels("MDMC", (), self.categories)
        named = facies.checked(names, self.categories)
        self.names = facies.HashableNames(facies.of_categories(named, self.categories))
        if len(self.categories) < 2:
            raise InputError(f"categories must hold two labels or more; got {self.categories}")
        if self.d > self.k + 1:
            raise InputError(
                f"d={d} is too large: a clique of order k={k} has {k + 1} cells at most"
            )
        if self.r > 250:
            raise InputError(f"r={r} is too large; 250 at most, and 4 is usual")
        _check_size(self._cliques)
        shape = self._cliques.shape
        theta = np.zeros(shape) if theta is None else theta
        given: Any = theta if _traced(theta) else checks.finite("theta", theta)
        if given.shape not in (shape, (math.prod(shape),)):
            raise InputError(f"theta must have the shape {shape}, or be flat; got {given.shape}")
        self.theta = given.reshape(shape)

    @property
    def _cliques(self) -> Cliques:
        return Cliques(self.k, self.r, self.d, len(self.categories), self.mixed)

    @property
    def motifs(self) -> list[tuple[tuple[int, ...], ...]]:
        """For each row of `theta`: its cells' offsets, their labels, and those that ρ counts."""
        return [
            (m.nodes, *(tuple(self.categories[c] for c in codes) for codes in m[1:]))
            for m in self._cliques.motifs
        ]

    def log_prob(self, values: Any) -> Any:
        """The exact log probability of an image, or an array of them for a stack `[n, y, x]`.

        JAX can differentiate it in `theta`. Cliques that touch a gap (NaN) are left out.
        """
        values = getattr(values, "values", values)
        values = values if _traced(values) else checks.floats("values", values)
        if values.ndim == 3:
            each = [self.log_prob(image) for image in values]
            return (jnp if _traced(each[0]) else np).array(each)
        if not (_traced(values) or _traced(self.theta)):
            with jax.ensure_compile_time_eval(), in_64_bits():
                return float(log_likelihood(self._numbers(), self._rows_of(values), self._cliques))
        # Within the user's own JAX code, the precision must be theirs.
        with jax_defaults(x64=jax.enable_x64.value):
            theta = jnp.asarray(self.theta, float)
            return log_likelihood(theta, self._rows_of(values), self._cliques)

    def _rows_of(self, values: Table) -> Rows:
        """One image, which may be traced, made ready for the likelihood."""
        if _traced(values):
            matches = values[..., None] == np.array(self.categories)
            codes: Table = jnp.where(matches.any(axis=-1), matches.argmax(axis=-1), GAP).astype(
                np.uint8
            )
        else:
            codes = encode(as_image(values).values, self.categories)
        return gather_rows([self._oriented(codes)], self._cliques)

    def draw(
        self,
        grid: Grid,
        seed: int | None = None,
        n: int = 1,
        *,
        border: int = 10,
        out: Any = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Ensemble:
        """`n` independent, exact draws.

        Each is drawn `border` cells larger on every side and trimmed, since the first rows and the
        rows' ends differ from the rest. With `border=0`, the draws follow `log_prob`. The other
        arguments are those of `simulate`.
        """
        _check_plane(checks.instance("grid", grid, Grid, "Grid(nx=125, ny=125)"))
        border = checks.whole("border", border, least=0)
        settings = {"call": "draw", "model": repr(self), "border": border}
        draw = functools.partial(_trimmed_draw, self._row_model(), grid.shape, border)
        work = PriorDraws(grid, self.categories, settings, draw, names=dict(self.names))
        return work.ensemble(n, Driver(seed, progress, executor), out)

    def next_row(self, before: ArrayLike) -> NextRow:
        """The distribution of the row, or column, that follows the image `before`."""
        codes = self._oriented(encode(as_image(before).values, self.categories))
        if codes.ndim != 2:
            raise InputError(f"before must be a 2D image; got shape {codes.shape}")
        image = np.vstack([codes[max(len(codes) - self.r, 0) :], 0 * codes[:1]])
        depths = np.concatenate(gather_rows([image], self._cliques).depths, axis=-1)
        with in_64_bits():
            scores = row_scores(self._numbers(), depths[..., len(image) - 1, None], self._cliques)
            return NextRow(np.array(scores[..., 0]), np.array(self.categories))

    def _numbers(self) -> np.ndarray:
        return checks.finite("theta", self.theta).reshape(self._cliques.shape)

    def _oriented(self, codes: Table) -> Table:
        return codes.T if self.along == "columns" else codes

    def _rows(self, training: Any) -> Rows:
        """Training images, checked and made ready for the likelihood."""
        images = training_images(training)
        codes = [section(encode(x.values, self.categories, "the image"), 2) for x in images]
        for image in codes:
            if image.ndim != 2:
                raise InputError(
                    f"MDMC is a 2D model, and the image is 3D ({size_text(image.shape)}); pass "
                    "its slices as a list"
                )
        return gather_rows([self._oriented(image) for image in codes], self._cliques)

    def _learner(self, training: Any, options: FitOptions) -> Learner:
        named = training_images(training)
        names = facies.merged([("MDMC", self.names), *(("training", x.names) for x in named)])
        return MDMCLearner(dataclasses.replace(self, names=names), self._rows(training), options)

    def _row_model(self) -> RowModel:
        return RowModel(self._numbers(), self._cliques, self.along == "columns")

    def _category_claim(self) -> CategoryClaim:
        return CategoryClaim(self.categories, complete=True, names=self.names)

    def _bind(self, domain: Domain) -> Tracker:
        _check_plane(domain.grid)
        if domain.categories != self.categories:
            raise InputError(
                f"MDMC has the categories {self.categories} and the model {domain.categories}; "
                "give MDMC them all"
            )
        need = 32 * domain.size * self._cliques.windows // len(self.categories)
        checks.fits_memory(f"{self!r} on {size_text(domain.shape)}", need, "lower k")
        return RowEnergies(self._row_model(), self._numbers(), domain.shape)

    def __repr__(self) -> str:
        options = ', along="columns"' * (self.along == "columns") + ", mixed=True" * self.mixed
        return f"MDMC(k={self.k}, r={self.r}, d={self.d}, categories={self.categories}{options})"


def _trimmed_draw(
    model: RowModel, shape: tuple[int, ...], border: int, seed: np.random.SeedSequence
) -> np.ndarray:
    codes = draw_image(model, tuple(n + 2 * border for n in shape), seed)
    return codes[tuple(slice(border, border + n) for n in shape)]


def _traced(array: Any) -> bool:
    return isinstance(array, jax.core.Tracer)


def _check_plane(grid: Grid) -> None:
    if grid.ndim != 2:
        raise InputError(
            f"MDMC is a 2D model, since it builds an image row by row, and the grid is 3D "
            f"({size_text(grid.shape)}); use FrequencyMatching or HistogramEnergy in 3D"
        )


def _check_size(cliques: Cliques) -> None:
    """Refuse a model that could not be fitted in this machine's memory."""
    what = f"MDMC with k={cliques.k} and {cliques.colours} categories"
    remedy = "a window has L^(k + 1) colourings, so lower k or merge categories"
    checks.fits_memory(what, 8 * 4000 * cliques.colours ** min(cliques.k + 1, 10_000), remedy)
    size = math.prod(cliques.shape)
    checks.fits_memory(what, 8 * 8 * size * (cliques.windows + size), remedy + ", or lower d")
