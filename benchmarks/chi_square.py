"""χ² against the reference measure."""

from _common import data, judge, table

import mpsdsl as mps

CASES = [
    ("ti_strebelle.sgems", (3, 3)),
    ("ti_strebelle.sgems", (5, 7)),
    ("ti_strebelle.sgems", (9, 9)),
    ("concrete.gslib", (9, 9)),
    ("TI1_3D.SGEMS", (3, 5, 5)),
]

rows = []
for name, window in CASES:
    whole = mps.read_image(data("gaia") / name)
    # The two overlap, so that they share some patterns and not others.
    image, training = whole.values[..., :40, :], whole.values[..., 20:, :]
    template = mps.Template.box(**dict(zip(("nx", "ny", "nz"), window[::-1], strict=False)))
    found = mps.FrequencyMatching(training, template).energy(image)
    error = abs(found / judge().chi_square(image, training, window) - 1)
    rows.append([name, len(whole.categories), "×".join(map(str, window[::-1])), found, error])
table(["Image", "Categories", "Template", "χ²", "Relative error"], rows)
