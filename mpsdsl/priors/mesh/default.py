"""The prior that the library fits to training images, unless the user chooses one."""

from mpsdsl.core.model.tracker import Domain

from .mesh import MarkovMesh


def prior_to_fit(domain: Domain | None = None) -> MarkovMesh:
    """With the facies of `domain`, or else of the images."""
    return MarkovMesh(categories=domain.categories, names=domain.names) if domain else MarkovMesh()
