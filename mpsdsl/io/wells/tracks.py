"""The track of a well on the map, where its log has x and y in each row."""

import numpy as np

from mpsdsl.io.source import Source

from . import paths

# A track that stays within this many degrees of the vertical changes no depth noticeably.
_UPRIGHT = np.cos(np.radians(5))


def moves(track: np.ndarray) -> bool:
    known = track[~np.isnan(track).any(axis=1)]
    return bool(known.size and np.ptp(known, axis=0).any())


def on_map(
    track: np.ndarray, head: np.ndarray, depths: np.ndarray, *, offsets: bool, overridden: bool
) -> np.ndarray:
    """The track `[row, axis]` in the coordinates of the `head`, from which it may count.

    Its top cannot lie further from the head than it is deep, which mostly shows what is meant.

    Args:
        offsets: whether the track's names suggest that it counts from the head.
        overridden: whether the user gave the head, in which case a track elsewhere moves to it.
    """
    first = np.argmin(np.nan_to_num(np.abs(depths) + 0 * track.sum(axis=1), nan=np.inf))
    reach = np.abs(depths[first]) + 1
    from_zero, from_head = (np.linalg.norm(track[first] - x) for x in (0, head[first]))
    if offsets:
        relative = from_zero < from_head or (from_head > 0 and from_zero <= reach)
    else:
        relative = from_zero <= reach < from_head
    if relative:
        return head + track
    return head + track - track[first] if overridden and from_head > reach else track


def path_beneath(
    source: Source,
    well: str,
    depths: np.ndarray,
    track: np.ndarray,
    head: np.ndarray,
    *,
    measured: bool,
) -> paths.Path | None:
    """The path that the track implies, if the depths are `measured` along the well."""
    known = ~np.isnan(depths + track.sum(axis=1))
    depths, track = depths[known], track[known]
    path = paths.beneath(depths, track, head if head.shape == track[0].shape else None)
    leans = path is not None and path.starts[:, 2].min() < _UPRIGHT
    if (measured and path is None) or (leans and not measured):
        source.warn(
            f"x and y change along the well {well!r}, whose depths were taken for true vertical "
            'ones; say what they are with "tvd" or "md" in columns='
        )
    elif path and leans and len(path.depths) > 2:
        late = depths.min() > 10 * (path.depths[2] - path.depths[1])
        if late and path.starts[1, 2] < _UPRIGHT:
            source.warn(
                f"the well {well!r} already leans where its log begins, and was taken to be "
                "straight above that; add a true vertical depth, or give its path in surveys="
            )
    return path if measured else None
