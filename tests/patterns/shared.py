import numpy as np

import mpsdsl as mps

box = mps.Template.box


def planted(k, copies=60, flipped=0.05, seed=0):
    """Noisy copies of `k` random 8×8 patterns, as a list of images, and each one's original."""
    generator = np.random.default_rng(seed)
    originals = generator.random((k, 1, 8, 8)) < 0.4
    noisy = originals ^ (generator.random((k, copies, 8, 8)) < flipped)
    return list(noisy.reshape(-1, 8, 8)), np.repeat(np.arange(k), copies)
