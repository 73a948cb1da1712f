"""SIPPI's crosshole surveys in MATLAB files, through SciPy."""

import io
import math

import numpy as np

from ..source import Source

MAGIC = b"MATLAB"
_NAMES = ("S", "R", "d_obs", "d_std", "Ct")


def is_matlab(data: bytes) -> bool:
    """A text file may have a title that starts in the same way."""
    return data.startswith(MAGIC) and b"MAT-file" in data[:40]


def read(source: Source) -> dict[str, np.ndarray]:
    """`S`, `R` and `d_obs`, and `d_std` and `Ct` if the file has them, in shapes that agree."""
    from scipy import sparse
    from scipy.io import loadmat, whosmat

    if source.data.startswith(b"MATLAB 7.3"):
        raise source.error("it is a MATLAB file of version 7.3; save it with -v7")
    spelling = {name.lower(): name for name in _NAMES}
    with source.decoding("a MATLAB file"):
        shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(source.data))}
        wanted = {spelling[n.lower()]: n for n in shapes if n.lower() in spelling}
        wanted |= {name: name for name in _NAMES if name in shapes}
        source.check_claim(sum(math.prod(shapes[name]) for name in wanted.values()))
        # Reading the other variables too would notice a cut, but they may be huge.
        contents = loadmat(io.BytesIO(source.data), variable_names=list(wanted.values()))
        found = {name: contents[stored] for name, stored in wanted.items()}
        arrays = {
            name: (array.toarray() if sparse.issparse(array) else array).astype(
                float, casting="same_kind"
            )
            for name, array in found.items()
            if math.prod(array.shape)
        }
    if lacking := [name for name in _NAMES[:3] if name not in arrays]:
        raise source.error(
            f"it lacks {' and '.join(lacking)}, or is cut short; a survey needs S, R and d_obs"
        )
    n = arrays["d_obs"].size
    allowed = {"S": [(n, 2), (n, 3)], "R": [arrays["S"].shape], "Ct": [(n, n)]}
    for name, array in arrays.items():
        if array.shape not in allowed.get(name, [(n, 1), (1, n), (1, 1)]):
            raise source.error(f"{name} has shape {array.shape}, which does not suit {n} times")
    return arrays
