"""Save results and load them again. docs/runs.md describes the format."""

from typing import Any

from mpsdsl.core import archive, checks
from mpsdsl.core.atomic import PathLike
from mpsdsl.core.errors import FormatError, InputError
from mpsdsl.core.records import KINDS, class_of, from_plain, kind_of, to_plain


def save(path: PathLike, result: Any) -> None:
    """Store any result, an `Image` or a fitted prior, whole. By convention its name ends in `.mps`.

    An earlier file is replaced only once the new one is complete.

    A hard kill may leave the draft behind, as `.name.….tmp`, which is safe to delete. A
    classification does not keep a distance function of your own, so after loading it cannot
    `predict`.

    The file is a zip of `.npy` arrays and `mpsdsl.json`, whose `content` has a key for each field
    of the result, including its `seed` and `settings`. Nested results are nested objects, and
    tuples are lists. `{"$array": member}` stands for an array, and `{"$float": "inf"}` for a number
    that JSON lacks. A key of yours that starts with `$` gets a second one. A field that was added
    in a later release, such as `names` or `sites`, may be absent.

    The `kind` is `image`, `estimate`, `L-curve`, `ensemble`, `posterior`, `reconstruction`,
    `classification`, `MDMC`, `Markov mesh`, `fit`, `mesh fit`, `selection`, `cross-validation`,
    `well plan` or `checkpoint`. A checkpoint's content is the run's `identity`, each job's entry in
    `records`, the jobs `finished`, and any simulator's `calls`.

    Examples:
        >>> mps.save("channels.mps", mps.datasets.channels())
    """
    checks.path("path", path)
    kind = kind_of(result)
    if kind is None:
        raise InputError(
            f"cannot save a {type(result).__name__}; save takes what anneal, l_curve, simulate, "
            "sample, reconstruct, fit, select and classify return, an Image or an MDMC"
        )
    archive.write(path, kind, to_plain(result))


def load(path: PathLike, *, limit: int = archive.LIMIT) -> Any:
    """What `save` stored. The file holds no code, so it is safe to open one from anywhere.

    Args:
        limit: refuse a file that claims to unpack to more bytes than this.

    Examples:
        >>> mps.save("channels.mps", mps.datasets.channels())
        >>> mps.load("channels.mps")
        Image(Grid(nx=250, ny=250), categories=(0, 1))
    """
    kind, content = archive.read(checks.path("path", path), checks.whole("limit", limit))
    if kind == "checkpoint":
        raise FormatError(
            f"{path} is a checkpoint; resume it by repeating the call with checkpoint="
        )
    if kind not in KINDS:
        raise FormatError(
            f"{path} holds a {kind:.40}, which this version does not know; upgrade it"
        )
    try:
        return from_plain(content, class_of(kind))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FormatError(f"{path} is a damaged {kind} ({error!r})") from error
