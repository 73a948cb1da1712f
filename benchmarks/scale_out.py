"""Throughput on a local Dask cluster of one and of two workers, each held to a core of its own."""

import os
from pathlib import Path

from _common import strebelle, table, timed
from distributed import Client, LocalCluster

import mpsdsl as mps

REALIZATIONS = 60


def pin(core):
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


if __name__ == "__main__":
    training, cores, rows = strebelle(), sorted(os.sched_getaffinity(0)), []
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            for core, address in zip(cores, client.nthreads(), strict=False):
                client.run(pin, core, workers=[address])
            cold, *later = (
                timed(lambda: mps.simulate(training, training.grid, 0, n, executor=client))[1]
                for n in [REALIZATIONS] * 5
            )
        warm = sum(later) / len(later)
        rows.append([workers, cold, warm, REALIZATIONS / warm, rows[0][2] / warm if rows else 1.0])
    table(["Workers", "Cold s", "Warm s", "Realizations a second", "Gain"], rows)
