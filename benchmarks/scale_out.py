"""Throughput on a local Dask cluster of one and of two workers, each held to a core of its own."""

import os
from pathlib import Path
from unittest import mock

import cloudpickle
from _common import run_parts, strebelle, table, timed
from distributed import Client, LocalCluster

import mpsdsl as mps
from mpsdsl.running import remote

REALIZATIONS = 60


def pin(core):
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def on_clusters(call, repeats):
    """A row for one worker and for two: the cold time, the mean warm one, and the gain."""
    cores, rows = sorted(os.sched_getaffinity(0)), []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            for core, address in zip(cores, client.nthreads(), strict=False):
                client.run(pin, core, workers=[address])
            cold, *later = (timed(lambda: call(client))[1] for _ in range(1 + repeats))
        warm = sum(later) / repeats
        rows.append([workers, cold, warm, rows[0][2] / warm if rows else 1.0])
    return rows


def simulation():
    image = strebelle()
    rows = on_clusters(lambda x: mps.simulate(image, image.grid, 0, REALIZATIONS, executor=x), 4)
    table(["`simulate`: workers", "Cold s", "Warm s", "Gain"], rows)


def inversion():
    case, sizes, send = mps.datasets.crosshole(), {}, remote.on_executor
    prior, data = (
        mps.fit(mps.MarkovMesh(), case.training),
        mps.Tomography(
            case, velocity=case.velocity, rays="straight", variability=0, anisotropy=0, delays=0
        ),
    )

    def measured(work, jobs, executor, on_report, account):
        def report(index, last, finished):
            sizes["returned"] = len(cloudpickle.dumps(last.record)) / len(last.record.draws)
            on_report(index, last, finished)

        sizes.update(sent=len(cloudpickle.dumps(work)), jobs=len(jobs))
        send(work, jobs, executor, report, account)

    with mock.patch("mpsdsl.running.driver.on_executor", measured):
        rows = on_clusters(
            lambda x: mps.invert(prior, case.grid, data, 0, chains=256, executor=x), 1
        )
    table(["`invert`: workers", "Cold s", "Warm s", "Gain"], rows)
    table(
        ["Jobs", "Sent to each worker, MB", "Returned for each run, MB"],
        [[sizes["jobs"], sizes["sent"] / 1e6, sizes["returned"] / 1e6]],
    )


if __name__ == "__main__":
    run_parts(simulation, inversion)
