import numpy as np
import pytest

import mpsdsl as mps


def test_energy_counts_only_the_listed_labels():
    values = np.array([[1, 1, 2, 3]])
    assert mps.Proportions({1: 0.4}).energy(values) == pytest.approx(50)
    assert mps.Proportions({1: 0.5, 2: 0.5}, tolerance=0.25).energy(values) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("shares", "message"),
    [({0: 70, 1: 30}, "percentages"), ({0: -0.1}, "between 0 and 1"), ({0: 0.2, 1: 0.3}, "0.5")],
)
def test_bad_shares(shares, message):
    with pytest.raises(mps.InputError, match=message):
        mps.Model(mps.Grid(nx=2, ny=2), mps.Proportions(shares))
