"""The neighbourhood that defines a pattern."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError

from .grid import require_ny, size_text

# A box of 100 cells a side. No training image has enough windows to learn from a larger one.
MOST_CELLS = 10**6


class Template:
    """The cells of a pattern, as rows of offsets (x, y) or (x, y, z) from its centre cell.

    The centre always belongs to the pattern, whether it is listed or not.

    `Template.box` makes a box, of at most a million cells.

    Attributes:
        offsets: the distinct offsets, the centre first and then by distance from it.
    """

    def __init__(self, offsets: ArrayLike) -> None:
        given = checks.points("offsets", offsets)
        if np.any(given != np.round(given)):
            raise InputError("offsets count cells, so they must be whole numbers")
        distinct = np.unique(np.vstack([0 * given[:1], given]).astype(int), axis=0)
        self.offsets = distinct[np.argsort((distinct**2).sum(axis=1), kind="stable")]
        self.offsets.flags.writeable = False

    @classmethod
    def box(cls, *, nx: int, ny: int | None = None, nz: int | None = None, stride: int = 1) -> Self:
        """A full box of `nx` by `ny` (by `nz`) cells that lie `stride` cells apart.

        It may have at most a million cells.
        """
        require_ny(ny)
        sizes = {"nx": nx, "ny": ny} | ({} if nz is None else {"nz": nz})
        counts = [checks.whole(name, n) for name, n in sizes.items()]
        if math.prod(counts) > MOST_CELLS:
            raise InputError(
                f"a template of {size_text(tuple(counts[::-1]))} has {math.prod(counts):,} cells, "
                f"and the limit is {MOST_CELLS:,}; to reach far with few cells, use stride="
            )
        offsets = np.indices(counts).reshape(len(counts), -1).T - np.array(counts) // 2
        return cls(offsets * checks.whole("stride", stride))

    @property
    def ndim(self) -> int:
        return self.offsets.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of the smallest array that holds the template."""
        return tuple((np.ptp(self.offsets, axis=0) + 1)[::-1].tolist())

    def __len__(self) -> int:
        return len(self.offsets)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and np.array_equal(self.offsets, other.offsets)

    def __hash__(self) -> int:
        return hash(self.offsets.tobytes())

    def __repr__(self) -> str:
        return f"Template({len(self)} cells within {size_text(self.shape)})"


def box_template(shape: np.ndarray) -> Template:
    """The box that fills an array of `shape`."""
    return Template.box(**dict(zip(("nx", "ny", "nz"), shape[::-1], strict=False)))


def volume_offsets(template: Template) -> np.ndarray:
    """The offsets as rows of (z, y, x)."""
    return np.pad(template.offsets, ((0, 0), (0, 3 - template.ndim)))[:, ::-1]


def check_fits(template: Template, shape: tuple[int, ...], name: str) -> None:
    if template.ndim != len(shape):
        raise InputError(
            f"the template is {template.ndim}D but {name} is {len(shape)}D ({size_text(shape)}): "
            "the dimensions must agree; a template is 3D when it has nz="
        )
    if any(need > have for need, have in zip(template.shape, shape, strict=True)):
        raise InputError(
            f"the template ({size_text(template.shape)}) is larger than {name} "
            f"({size_text(shape)}); use a smaller template or stride"
        )
