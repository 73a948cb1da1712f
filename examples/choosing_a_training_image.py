"""Ask the travel times which of three training images they prefer."""

import matplotlib.pyplot as plt
from _common import parser, save

import mpsdsl as mps
from models import markov_mesh

options = parser(__doc__).parse_args()

case = mps.datasets.crosshole(seed=options.seed)
candidates = {
    "channels": case.training,
    "turned channels": mps.Image(case.training.values.T),
    "layers": mps.datasets.layers(categories=2),
}
figure, axes = plt.subplots(1, 4, figsize=(11, 5), layout="constrained")
mps.plot.image(case.truth, title="Truth", depth=True, ax=axes[0])
evidence = {}
for ax, (name, training) in zip(axes[1:], candidates.items(), strict=True):
    model = markov_mesh.build(training, options.seed)
    posterior = mps.sample(model, options.seed, chains=16 if options.quick else None)
    evidence[name] = posterior.log_evidence
    title = (
        f"{name}\nlog evidence\n{posterior.log_evidence:.0f} ± {posterior.log_evidence_error:.0f}"
    )
    print(title.replace("\n", ": "))
    mps.plot.image(posterior[0], title=title, depth=True, legend=False, ax=ax)
save(figure, options, "training-images.png")
