"""The crosshole case of Lange et al. (2012), made fit for sampling by a `SequentialPrior`."""

import mpsdsl as mps


def build(case: mps.datasets.CrossholeCase | None = None) -> mps.Model:
    case = case or mps.datasets.crosshole()
    matching = mps.FrequencyMatching(case.training, mps.Template.box(nx=7, ny=5))
    return mps.Model(
        case.grid,
        prior=mps.SequentialPrior(case.training) + 0.018 * matching,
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
