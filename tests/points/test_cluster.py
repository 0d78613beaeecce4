import json
import os

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from oracles import SQUARE, blob, distance

from femkde import InputError, estimate
from femkde.cli import main

POINTS = blob(300_000)  # more than the sample holds, so that every pass runs on the workers


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def test_an_array_gives_the_result_in_memory_even_if_a_worker_is_lost(client, tmp_path):
    marker = tmp_path / "lost"

    def die_once(block, block_id=None):
        if block_id[0] == 3 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    points = da.from_array(POINTS, chunks=(40_000, 1)).rechunk({1: 2}).map_blocks(die_once, meta=np.empty((0, 2)))
    assert distance(estimate(points, SQUARE).values, estimate(POINTS, SQUARE).values) < 1e-8
    assert marker.exists()


def test_a_weighted_frame_gives_the_result_in_memory(client):
    frame = pd.DataFrame({"y": POINTS[:9000, 1], "x": POINTS[:9000, 0], "w": np.arange(9000) % 5, "name": "a"})
    spread = estimate(dd.from_pandas(frame, npartitions=11), weights="w", bandwidth=0.05)
    assert distance(spread.values, estimate(frame, weights="w", bandwidth=0.05).values) < 1e-8


def test_a_workers_error_reaches_the_user(client):
    with pytest.raises(InputError, match="negative"):
        estimate(da.from_array(POINTS[:10], chunks=5), SQUARE, weights=-np.ones(10))


def test_the_command_takes_a_scheduler(client, tmp_path, capsys):
    for k, part in enumerate(np.split(POINTS[:3000], 3)):
        pd.DataFrame(part, columns=["x", "y"]).to_parquet(tmp_path / f"{k}.parquet")
    assert main(["estimate", str(tmp_path), "--scheduler", client.scheduler.address, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bandwidth"] == pytest.approx(estimate(POINTS[:3000]).bandwidth)
