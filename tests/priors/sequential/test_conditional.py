import numpy as np
import pytest

import mpsdsl as mps
from mpsdsl.core.grids.image import GAP, UNKNOWN
from mpsdsl.core.grids.template import volume_offsets
from mpsdsl.core.loops.layout import Layout
from mpsdsl.core.loops.primitives import Buffer, compiled, each, fused
from mpsdsl.core.loops.random import RandomStream
from mpsdsl.core.zones.zones import Zone
from mpsdsl.priors.sequential.conditional import Conditional, PatternSets
from tests.reference import assert_frequencies, blobs, pattern_counts


@compiled
def tally(sets, image, site, odds, state):
    def run():
        codes, conditional, stream = Buffer(image), Conditional(sets), RandomStream(state)
        counts = Buffer.empty(len(odds), int)

        @each(0, 5000)
        def _(_):
            counts[conditional.draw(codes, site, 0, odds, stream)] += 1

        return counts.array

    return fused(run)


@pytest.mark.parametrize("odds", [(1.0, 1.0, 1.0), (0.5, 0.0, 2.0)])
def test_draws_follow_the_counts_of_the_matching_patterns(odds):
    template, training = mps.Template.box(nx=5, ny=3), blobs((70, 70), range(3), scale=1)
    counts = pattern_counts([training], template.offsets)
    assert len(counts) > 3 * 512, "each category must span several blocks"
    offsets = volume_offsets(template)
    layout = Layout.around((3, 5), offsets)
    sets = PatternSets([Zone([training[None].astype(np.uint8)])], [offsets], 3, layout)
    random = np.random.default_rng(0)

    for trial in range(30):
        event = blobs((3, 5), range(3), trial, scale=1).astype(np.uint8)
        event[random.random((3, 5)) < trial / 29] = UNKNOWN
        matching = [pattern for pattern in counts if odds[pattern[0]]]
        for k, (x, y) in list(enumerate(template.offsets))[1:]:
            matching = [p for p in matching if p[k] == event[1 + y, 2 + x]] or matching
        weights = np.array(
            [odds[c] * sum(counts[p] for p in matching if p[0] == c) for c in range(3)]
        )
        drawn = tally(
            sets, layout.pad(event, GAP), layout.site_at(0, 1, 2), np.array(odds), np.uint64(trial)
        )
        assert_frequencies(np.array(drawn), weights / weights.sum())
