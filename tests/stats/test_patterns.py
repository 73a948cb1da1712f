import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpsdsl as mps
from tests.reference import blobs, pattern_counts


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 4))
def test_overlap_and_unseen_equal_their_definitions(seed, nx, ny):
    image, training = blobs((12, 10), (1, 2, 5), seed), blobs((20, 20), (1, 5), seed + 1)
    template = mps.Template.box(nx=nx, ny=ny)
    p, q = (pattern_counts([each], template.offsets) for each in (image, training))
    common = sum(min(p[key] / p.total(), q[key] / q.total()) for key in p)
    assert mps.stats.overlap(image, training, template) == pytest.approx(common)
    strange = sum(count for key, count in p.items() if key not in q) / p.total()
    assert mps.stats.unseen(image, training, template) == pytest.approx(strange)
