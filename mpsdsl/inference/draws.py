"""What one chain keeps of its draws. It is a record, so it can be stored and sent."""

import numpy as np

from ..running.work import Record
from .plan import Plan


def no_draws(plan: Plan, draws: int, keep: int) -> Record:
    """Room for the summaries of `draws` draws, and for `keep` of their images."""
    categories, shape = len(plan.domain.categories), plan.domain.shape
    return {
        "count": 0,
        "changed": 0,  # the draws that differ from the one before
        "last": np.zeros(shape, np.uint8),
        "images": np.zeros((keep, *shape), np.uint8),
        "counts": np.zeros((categories, *shape), np.int32),
        "energies": np.zeros((draws, len(plan.terms))),
        "proportions": np.zeros((draws, categories)),
        "moves": np.zeros((len(plan.moves), 3), int),
        "fits": {},
    }


def kept(count: int, draws: int, keep: int) -> int:
    """How many images are kept of the first `count` draws: evenly spread, from the first on."""
    return -(-count * keep // draws)


def add_draw(record: Record, plan: Plan, codes: np.ndarray, energies: np.ndarray) -> None:
    # First what may raise, so that the record stays whole.
    fits = {t.name: t.tracker.data_fit(codes) for t in plan.terms if t.tracker.has_data}
    count, sizes = record["count"], (len(record["energies"]), len(record["images"]))
    if kept(count + 1, *sizes) > kept(count, *sizes):
        record["images"][kept(count, *sizes)] = codes
    for code, counts in enumerate(record["counts"]):
        cells = codes == code
        counts += cells
        record["proportions"][count, code] = np.count_nonzero(cells) / cells.size
    # The running sums carry rounding errors, which would break the ties between equal energies.
    record["energies"][count] = (plan.weights * energies).round(7) + 0.0
    for name, fit in fits.items():
        assert fit is not None
        fresh = {
            "observed": fit.observed,
            "sigma": fit.sigma,
            "misfit": 0.0,
            "sum": 0,
            "squares": 0,
        }
        sums = record["fits"].setdefault(name, fresh)
        sums["misfit"] += fit.misfit
        sums["sum"] += fit.residuals
        sums["squares"] += fit.residuals**2
    record["changed"] += bool(count and np.any(codes != record["last"]))
    record["count"], record["last"] = count + 1, codes
