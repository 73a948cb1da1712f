"""An aquifer between two rivers with a pumped well, and MODFLOW 6 as its simulator.

It needs the package flopy, and the program `mf6` on the path.
"""

import tempfile

import numpy as np

import mpsdsl as mps

GRID = mps.Grid(nx=40, ny=30, dx=10, dy=10)
CONDUCTIVITY = {0: 1e-5, 1: 3e-4}  # m/s
THICKNESS, WELL, SIGMA = 10.0, (205.0, 155.0, -2e-3), 0.05
RIVERS = np.full(GRID.shape, np.nan)
RIVERS[0], RIVERS[-1] = 50.0, 48.0
ROWS, COLUMNS = np.mgrid[3 : GRID.ny : 6, 4 : GRID.nx : 8].reshape(2, -1)  # of the piezometers
PIEZOMETERS = np.c_[COLUMNS + 0.5, ROWS + 0.5] * 10


def modflow(
    grid: mps.Grid,
    conductivity: np.ndarray,
    fixed_heads: np.ndarray,
    wells: list,
    recharge: float | np.ndarray = 0.0,
    active: np.ndarray | None = None,
    **options: float,
) -> np.ndarray:
    """The steady heads for arrays `[z, y, x]`, and `wells` of (z, y, x) indices and a rate.

    MODFLOW counts its layers from the top and its rows from the north, so both axes are reversed.
    The `options` are the factors `k22` and `k33`, and the `thickness` of a layer.
    """
    import flopy

    (layers, rows, columns), turned = conductivity.shape, np.s_[::-1, ::-1]
    active = np.ones(conductivity.shape, bool) if active is None else active
    bottoms = -np.cumsum(
        np.full(conductivity.shape, options.pop("thickness", grid.dz))[turned], axis=0
    )
    fixed = np.where(active, fixed_heads, np.nan)[turned]
    with tempfile.TemporaryDirectory() as folder:
        run = flopy.mf6.MFSimulation(sim_ws=folder, exe_name="mf6")
        flopy.mf6.ModflowTdis(run)
        flopy.mf6.ModflowIms(run, outer_dvclose=1e-9, inner_dvclose=1e-11, inner_maximum=1000)
        flow = flopy.mf6.ModflowGwf(run, modelname="flow")
        cells = {"nlay": layers, "nrow": rows, "ncol": columns, "delr": grid.dx, "delc": grid.dy}
        flopy.mf6.ModflowGwfdis(flow, **cells, top=0, botm=bottoms, idomain=1 * active[turned])
        flopy.mf6.ModflowGwfic(flow, strt=np.nanmean(fixed))
        others = {name: factor * conductivity[turned] for name, factor in options.items()}
        flopy.mf6.ModflowGwfnpf(flow, k=conductivity[turned], **others)
        held = [(tuple(cell), fixed[*cell]) for cell in np.argwhere(~np.isnan(fixed)).tolist()]
        flopy.mf6.ModflowGwfchd(flow, stress_period_data=held)
        if pumped := [((layers - 1 - z, rows - 1 - y, x), rate) for z, y, x, rate in wells]:
            flopy.mf6.ModflowGwfwel(flow, stress_period_data=pumped)
        if np.any(recharge):
            top, rates = active[turned].argmax(axis=0), np.broadcast_to(recharge, (rows, columns))
            flopy.mf6.ModflowGwfrcha(flow, irch=top, recharge=rates[::-1] * active[turned].any(0))
        flopy.mf6.ModflowGwfoc(flow, head_filerecord="flow.hds", saverecord=[("HEAD", "ALL")])
        run.write_simulation(silent=True)
        if not run.run_simulation(silent=True)[0]:
            return np.full(conductivity.shape, np.nan)
        with flopy.utils.HeadFile(f"{folder}/flow.hds") as heads:
            return np.where(active, heads.get_data()[turned], np.nan)


def heads(conductivity: np.ndarray) -> np.ndarray:
    """A map of them, for a map of the conductivity."""
    well = 0, int(WELL[1] // GRID.dy), int(WELL[0] // GRID.dx), WELL[2]
    return modflow(GRID, conductivity[None], RIVERS[None], [well], thickness=THICKNESS)[0]


def at_piezometers(conductivity: np.ndarray) -> np.ndarray:
    return heads(conductivity)[ROWS, COLUMNS]


def training() -> mps.Image:
    return mps.datasets.channels(width=5)


def truth(seed: int = 0) -> np.ndarray:
    return mps.simulate(training(), GRID, seed + 100).values[0]


def field_of(labels: np.ndarray) -> np.ndarray:
    return np.vectorize(CONDUCTIVITY.get)(labels)


def data(true: np.ndarray, seed: int = 0) -> mps.Forward:
    observed = at_piezometers(field_of(true))
    observed += np.random.default_rng(seed).normal(0, SIGMA, len(observed))
    return mps.Forward(at_piezometers, observed, sigma=SIGMA, value=CONDUCTIVITY, jit=False)


def build() -> mps.Model:
    return mps.Model(GRID, mps.fit(mps.MarkovMesh(), training()).model, data(truth()))
