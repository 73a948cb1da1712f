"""Lange et al. (2012): crosshole travel times under a frequency-matching prior."""

import mpsdsl as mps


def build(case: mps.datasets.CrossholeCase | None = None, *, weight: float = 0.018) -> mps.Model:
    case = case or mps.datasets.crosshole()
    return mps.Model(
        case.grid,
        prior=weight * mps.FrequencyMatching(case.training, mps.Template.box(nx=7, ny=5)),
        likelihood=mps.Tomography(
            case.sources,
            case.receivers,
            case.times,
            velocity=case.velocity,
            sigma=case.sigma,
            rays="straight",
            variability=0,
            anisotropy=0,
            delays=0,
        ),
    )
