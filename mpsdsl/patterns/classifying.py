"""From training images to classes of patterns.

The distances D between patterns give the Gram matrix −½ H D² H, with H the centring matrix. Its
leading eigenvectors place each pattern at a point x (classical MDS). k-means then groups the points
in the feature space of the kernel K(x, y) = exp(−‖x − y‖² / 2σ²).
"""

from typing import NamedTuple

import numpy as np

from mpsdsl.core import checks
from mpsdsl.core.errors import InputError
from mpsdsl.core.grids.image import Training
from mpsdsl.core.grids.template import Template, check_fits
from mpsdsl.core.grids.training import TrainingSet
from mpsdsl.patterns.space.database import Database, representatives, scan
from mpsdsl.patterns.space.distances import Distance, DistanceLike
from mpsdsl.patterns.space.kernel_space import KernelSpace, radius
from mpsdsl.patterns.space.scaling import embed

from .classification import Classification
from .space import clusters as clustering

# Landmarks of the MDS: fewer where each costs a distance to every pattern, or a call of Python.
_LANDMARKS_EUCLIDEAN, _LANDMARKS_PAIRWISE, _LANDMARKS_OWN = 4000, 1000, 150
_LANDMARKS_KERNEL = 1000


class Settings(NamedTuple):
    """The checked options of `classify`."""

    clusters: int | str | None
    distance: DistanceLike = "proximity"
    kernel: float = 1.0
    dimensions: int | None = None
    correlation: float = 0.99
    most_clusters: int = 40
    landmarks: int | None = None
    # Whether to settle for fewer clusters than asked, where the patterns allow no more.
    at_most: bool = False
    thorough: bool = True


def classify(
    training: Training,
    template: Template,
    clusters: int | str | None = None,
    distance: DistanceLike = "proximity",
    seed: int | None = None,
    *,
    skip: int = 1,
    kernel: bool | float = True,
    dimensions: int | None = None,
    correlation: float = 0.99,
    most_clusters: int = 40,
    landmarks: int | None = None,
) -> Classification:
    """Sort the patterns of a training image into classes (Honarkhah and Caers 2008).

    Classical MDS turns the distances between patterns into points, and kernel k-means groups them.

    Equal patterns are merged and weighted by their count. The MDS has at most 100 dimensions and
    4,000 landmarks (1,000 for the Hausdorff distances, 150 for your own). k-means runs on the first
    100 components of a Gaussian kernel's PCA, which has 1,000 landmarks. The windows may hold 10⁹
    cells in all.

    With two categories the *object* is the rarer one. With more, each has an indicator, and the
    squared distances add. The distances compare these:

    - `"chamfer"`: D, each cell's 3-4 (in 3D, 3-4-5) distance to the object, or the diagonal without
      one.
    - `"proximity"`: 1 − D / max D, or 0 without an object.
    - `"euclidean"`: the cells.
    - `"hausdorff"`, `"modified-hausdorff"`: the greatest, or the mean, distance from one object's
      cells to the other object. These are not Euclidean, so the MDS may stop short of
      `correlation`.
    - `"radon"`, `"hough"`: the transforms, at twice as many angles as the longer side has cells.
    - `"filtersim"`: a mean, a gradient and a curvature filter along each axis. FilterSim itself has
      `kernel=False` and `dimensions=6`, or 9 in 3D.
    - A function of yours must be symmetric, and 0 for equal patterns.

    For k classes, with n windows in a class, N in all and d dimensions, KMDL is

        −Σ n log(n² / Sᵈ) + k (d² + 3d + 2) log(N) / 2.

    S d is a class's mean squared distance from its centre in kernel space, plus that from a
    distinct pattern to its neighbour. Speckled patterns need many dimensions, and the second term
    then leaves too few classes. On a continuum of patterns KMDL ends near `most_clusters`, and the
    other two criteria often at 2 or 3.

    Args:
        training: an `Image`, an array, or a list of either. Windows that touch a gap (NaN) are
            left out.
        template: the cells of a pattern. `stride=2**g` gives those of the g-th coarser grid.
        clusters: their number, or the criterion that chooses it: "kmdl", "silhouette" or
            "calinski-harabasz". By default KMDL, and the silhouette if KMDL leaves one cluster.
        distance: "proximity", "chamfer", "euclidean", "hausdorff", "modified-hausdorff",
            "filtersim", and in 2D "radon" and "hough"; or a function of two arrays of labels.
        seed: the same seed gives the same result. By default a fresh one is drawn.
        skip: take only every so many windows along each axis.
        kernel: False gives plain k-means. A number scales the kernel's width, which by default is
            the points' root-mean-square distance from their centroid.
        dimensions: of the MDS space. By default the fewest in which distances have the given
            `correlation` with the true ones.
        most_clusters: the largest number that a criterion tries.
        landmarks: how many distinct patterns span the MDS and kernel spaces. The others are
            placed relative to them.

    Examples:
        >>> classes = mps.patterns.classify(np.tri(20), mps.Template.box(nx=3, ny=3), 3, seed=0)
        >>> classes.prototypes.shape
        (3, 3, 3)
    """
    training_set = checked_training(training, template)
    if isinstance(clusters, str):
        checks.choice("clusters, unless it is a number,", clusters, clustering.CRITERIA)
    elif clusters is not None:
        clusters = checks.whole("clusters", clusters)
    if checks.positive("correlation", correlation) > 1:
        raise InputError(f"correlation must be at most 1; got {correlation!r}")
    settings = Settings(
        clusters,
        distance,
        checks.positive("kernel", kernel) if kernel else 0.0,
        None if dimensions is None else checks.whole("dimensions", dimensions),
        float(correlation),
        checks.whole("most_clusters", most_clusters, least=2),
        None if landmarks is None else checks.whole("landmarks", landmarks, least=2),
    )
    root, skip = checks.seeds(seed), checks.whole("skip", skip)
    database = scan(images_of(training_set, template.ndim), template, training_set.categories, skip)
    return classify_database(database, settings, root)


def checked_training(training: Training, template: Template) -> TrainingSet:
    checks.instance("template", template, Template, "Template.box(nx=9, ny=9)")
    training_set = TrainingSet(training, template.ndim)
    for shape in training_set.shapes:
        check_fits(template, shape, "the training image")
    if len(training_set.categories) < 2:
        raise InputError(
            f"the training image has only the label {training_set.categories[0]}; it needs two "
            "or more"
        )
    return training_set


def images_of(training_set: TrainingSet, ndim: int, coarsening: int = 1) -> list[np.ndarray]:
    """Codes among the set's own categories, with `ndim` axes."""
    volumes = training_set.codes(training_set.categories, coarsening)
    return [codes.reshape(codes.shape[-ndim:]) for codes in volumes]


def classify_database(
    database: Database, settings: Settings, root: np.random.SeedSequence
) -> Classification:
    generator, counts = np.random.default_rng(root), database.counts
    distance = Distance.on(database, settings.distance)
    usual = _LANDMARKS_OWN if callable(distance.kind) else _LANDMARKS_PAIRWISE
    most = settings.landmarks or (_LANDMARKS_EUCLIDEAN if distance.euclidean else usual)
    rows, weights = representatives(counts, most, generator)
    embedding = embed(
        distance,
        database.patterns[rows],
        weights,
        settings.dimensions,
        settings.correlation,
        generator,
    )
    points = embedding(database.patterns)

    space = None
    if settings.kernel:
        rows, weights = representatives(counts, settings.landmarks or _LANDMARKS_KERNEL, generator)
        space = KernelSpace.around(points[rows], weights, settings.kernel * radius(points, counts))

    criterion: str | None = None
    scores: dict[int, float] = {}
    if not isinstance(settings.clusters, int):
        trials = clustering.Trials(points, counts, space, settings.most_clusters, generator)
        criterion = settings.clusters or ("kmdl" if trials.best("kmdl")[0] > 1 else "silhouette")
        k, scores = trials.best(criterion)
    else:
        k = min(settings.clusters, clustering.distinguishable(points))
        if k < settings.clusters and not settings.at_most:
            raise InputError(
                f"clusters={settings.clusters} is more than the {k} patterns that differ in the "
                "MDS space; use fewer clusters, a larger template or more dimensions"
            )
    partition = clustering.partition(points, counts, space, k, generator, settings.thorough)

    # Classes are numbered from the commonest, and one that ended up empty is dropped.
    labels = partition(points)
    sizes = np.bincount(labels, counts, minlength=k)
    order = np.argsort(-sizes, kind="stable")
    partition = partition._replace(centres=partition.centres[order[: np.count_nonzero(sizes)]])
    labels = np.argsort(order)[labels]
    return Classification(
        database, embedding, partition, points, labels, criterion, scores, checks.seed_of(root)
    )
