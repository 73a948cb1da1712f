"""Fit the thirteen models of Nerhus (2009, table 2), and hold their draws against the image."""

from _common import parser, save

import mpsdsl as mps
from models.nerhus_2009 import TABLE_2

arguments = parser(__doc__)
arguments.add_argument(
    "--channel", help="MPSlib's ti_strebelle_250_250_1.dat, for the thesis's own Channel image"
)
options = arguments.parse_args()

images = {
    "channel": mps.read_image(options.channel).values[::2, ::2]
    if options.channel
    else mps.datasets.channels(nx=125, ny=125, width=4.5).values,
    "ellipses": mps.datasets.ellipses(nx=125, ny=125, length=16, width=6).values,
}
table, draws = ({1: TABLE_2[1]}, 10) if options.quick else (TABLE_2, 500)

for name, image in images.items():
    ensembles = {}
    for number, (k, r, d, along) in table.items():
        fit = mps.fit(mps.MDMC(k=k, r=r, d=d, along=along), image)
        print(f"{name}, model {number}: {fit}")
        ensembles[f"{number}"] = fit.model.draw(mps.Grid(nx=125, ny=125), options.seed, draws)
    save(mps.plot.properties(ensembles, image), options, f"mdmc-{name}-properties.png")
    shown = ensembles.get("7", ensembles["1"])
    save(mps.plot.compare(shown, image, 1), options, f"mdmc-{name}-draws.png")
