"""Crosshole travel times under a prior on the pattern classes of Honarkhah and Caers (2008)."""

import mpsdsl as mps


def build(case: mps.datasets.CrossholeCase | None = None, *, weight: float = 0.018) -> mps.Model:
    case = case or mps.datasets.crosshole()
    shapes = mps.patterns.ClassFrequencies(case.training, mps.Template.box(nx=9, ny=9))
    edges = mps.FrequencyMatching(case.training, mps.Template.box(nx=3, ny=3))
    return mps.Model(
        case.grid,
        prior=weight * (shapes + edges),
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
