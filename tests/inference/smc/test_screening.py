import numpy as np
import pytest
from scipy import ndimage, sparse, special, stats

from mpsdsl.core.grids.image import GAP
from mpsdsl.core.model.tracker import LinearData
from mpsdsl.core.zones.variants import AROUND_AN_IMAGE, Family, Variants
from mpsdsl.inference.smc.kriging import NUGGET
from mpsdsl.inference.smc.screening import Screen, indicators

SAME = np.eye(3)[None]


def lenses(shape, widths, seed):
    noise = np.random.default_rng(seed).normal(size=shape)
    return (ndimage.gaussian_filter(noise, widths, mode="wrap") > 0).astype(np.uint8)


def wells_in(truth, count):
    known = np.full(truth.shape, GAP, np.uint8)
    cells = np.random.default_rng(0).choice(truth.size, count, replace=False)
    known.flat[cells] = truth.flat[cells]
    return indicators(known, 2)


@pytest.mark.parametrize("shape", [(30, 40), (8, 10, 12)])
def test_the_density_is_the_gaussians_with_the_arcsine_laws_covariance(shape):
    """Of a truncated field, turned by 30° and stretched, under sums of a few cells each."""
    rng, size, widths = np.random.default_rng(0), np.prod(shape), [1.5, 1.5, 3][-len(shape) :]
    image = lenses((800, 800) if len(shape) == 2 else (100, 100, 100), widths, 1)
    family = Family.of([image.reshape(-1, *image.shape[-2:])], 2, AROUND_AN_IMAGE)
    variants = Variants(np.array([[0] * 6, [30, 0, 0, 0.4, 0, 0]], float), np.full((2, 2), 0.5))
    cells = np.indices((1, *shape)[-3:]).reshape(3, -1).T
    matrix = sparse.random_array((100, size), density=4 / size, rng=rng) + sparse.eye_array(
        100, size
    )
    values, noise = np.array([2.0, 5.0]), np.full(100, 0.3)

    def gaussian(transform):
        own = (cells @ np.linalg.inv(transform).T)[:, -len(shape) :] / widths
        correlation = np.exp(-np.sum((own[:, None] - own) ** 2, axis=-1) / 4)
        ground = 2.25 * (2 / np.pi * np.arcsin(correlation) + NUGGET * np.eye(size))
        return stats.multivariate_normal(
            3.5 * matrix.sum(1), matrix @ ground @ matrix.T + np.diag(noise)
        )

    laws = [gaussian(x) for x in variants.matrices()]
    found, wanted = [], []
    for observed in np.vstack([x.rvs(6, rng) for x in laws]):
        screen = Screen([LinearData(matrix.tocsr(), values, observed, noise)], shape)
        found.append(screen.log_likelihood(family, SAME)(variants)[:, 0] - 50 * np.log(2 * np.pi))
        wanted.append([x.logpdf(observed) for x in laws])
    # The bands blur the spectrum a little, but far less than the variants or the data differ.
    assert np.std(np.subtract(found, wanted)) < np.std(wanted) / 3
    assert np.corrcoef(np.diff(found).ravel(), np.diff(wanted).ravel())[0, 1] > 0.9


def test_the_evidence_and_the_information_are_those_of_plain_monte_carlo():
    family = Family.of([lenses((1, 200, 200), (0, 2, 5), 1)], 2, AROUND_AN_IMAGE)
    screen = Screen(wells_in(lenses((40, 40), (3, 3), 2), 60), (40, 40))
    normal = np.random.default_rng(1).normal(size=(4000, family.dimensions))
    logs = screen.log_likelihood(family, SAME)(family.variants(normal))[:, 0]
    log_evidence = special.logsumexp(logs) - np.log(len(logs))
    information = special.softmax(logs) @ logs - log_evidence
    found = screen.screened(family, SAME)
    # Each of a few stages keeps half of 96 variants, and so errs by 0.1.
    assert found.log_evidence == pytest.approx(log_evidence, abs=4 * 0.2)
    assert found.information == pytest.approx(information, abs=4 * 0.25) and information > 1


@pytest.mark.parametrize("side", [60, 300])
def test_it_finds_a_planted_size_and_direction_on_grids_of_any_size(side):
    widths = np.array([2, 6]) * side / 60
    truth = ndimage.rotate(lenses((2 * side,) * 2, 0.6 * widths, 2), -35, reshape=False, order=0)
    truth = truth[side // 2 :, side // 2 :][:side, :side]
    family = Family.of([lenses((1, 600, 600), (0, *widths), 1)], 2, AROUND_AN_IMAGE)
    found = Screen(wells_in(truth, 900), truth.shape).screened(family, SAME).variants.transforms
    assert found[:, 0].mean() == pytest.approx(35, abs=10)
    assert found[:, 3:5].mean() == pytest.approx(np.log(0.6), abs=0.25)


@pytest.mark.slow
def test_logs_in_3d_do_not_take_the_right_image_for_too_small():
    family, scales = Family.of([lenses((96, 96, 96), (2, 4, 4), 1)], 2, AROUND_AN_IMAGE), []
    for seed in range(5):
        truth = lenses((24, 48, 48), (2, 4, 4), 2 + seed)
        logged = np.random.default_rng(seed).random((48, 48)) < 0.012
        screen = Screen(indicators(np.where(logged, truth, GAP), 2), truth.shape, 2)
        scales.append(screen.screened(family, SAME).variants.transforms[:, 5])
    assert abs(np.mean(scales)) < 4 * np.std(scales) / np.sqrt(5) < np.log(1.5)
