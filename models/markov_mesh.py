"""A crosshole survey under a learned Markov mesh (Stien and Kolbjørnsen 2011)."""

import mpsdsl as mps


def build(training: mps.Image | None = None, seed: int = 0) -> mps.Model:
    """The generated survey, by default under the training image that suits it."""
    case = mps.datasets.crosshole(seed=seed)
    prior = mps.fit(mps.MarkovMesh(), case.training if training is None else training).model
    return mps.Model(case.grid, prior, mps.Tomography(case, velocity=case.velocity))
