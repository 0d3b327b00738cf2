import contextlib
import os
import runpy
import signal
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import altomo
from altomo.dask import Failure, map_files

LENGTHS = [600, 200, 500, 300, 400]


@contextlib.contextmanager
def local_client(folder, workers, allowed_failures):
    # Even without a dashboard the scheduler serves HTTP, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": allowed_failures}
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=scheduler,
            local_directory=folder,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with local_client(tmp_path_factory.mktemp("workers"), workers=2, allowed_failures=1) as client:
        yield client


@pytest.fixture
def files(slopes, tmp_path):
    paths = [tmp_path / f"night_{length}.npy" for length in LENGTHS]
    for path, length in zip(paths, LENGTHS, strict=True):
        np.save(path, slopes[:length])
    return paths


def test_order_is_kept_and_a_bad_file_is_passed_over(client, files, measured, tmp_path):
    files[1].write_bytes(files[1].read_bytes()[:1000])
    with pytest.warns(altomo.AltomoWarning, match="night_200.npy was passed over"):
        results = map_files(altomo.profile, "canary", files, client=client, out=tmp_path / "out")
    assert isinstance(results[1], Failure)
    assert results[1].path == str(files[1])
    assert [result.frames for result in filter(None, results)] == [600, 500, 300, 400]
    assert results[0].r0_m == pytest.approx(measured.r0_m)
    assert (tmp_path / "out" / "00002_night_500" / "report.html").exists()


def test_a_mistake_in_the_call_is_raised(client, files):
    assert map_files(altomo.profile, "canary", []) == []
    with pytest.raises(TypeError, match="layer"):
        map_files(altomo.profile, "canary", files, layer=3)


def test_the_example(client, files, examples, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["archive.py", client.scheduler.address, "canary", *map(str, files)])
    assert len(runpy.run_path(str(examples / "archive.py"))["model"].rows) == len(files)


def test_a_systems_arrays_reach_the_workers(client, files):
    random = np.random.default_rng(0)
    loop = {"commands": random.random((600, 3)), "interaction": random.random((144, 3)), "delay_frames": 1}
    system = altomo.System("canary", {"loop": loop})
    [result] = map_files(altomo.profile, system, files[:1], client=client)
    np.testing.assert_allclose(result.noise, altomo.profile(system, files[0]).noise, rtol=1e-6)
    # The worker had copies of its own, as one on another machine must.
    assert result.system["loop"]["commands"] != system.to_dict()["loop"]["commands"]


def test_a_killed_worker_loses_nothing(client, files, tmp_path):
    marker = tmp_path / "killed"

    def profile_or_die(system, path, **options):
        if path.endswith("500.npy") and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return altomo.profile(system, path, **options)

    results = map_files(profile_or_die, altomo.System("canary"), files, client=client)
    assert marker.exists()
    assert [result.frames for result in results] == LENGTHS


def test_a_file_that_kills_every_worker_is_passed_over(client, files):
    with pytest.warns(altomo.AltomoWarning, match="died"):
        [result] = map_files(lambda *_, **__: os._exit(1), "canary", files[:1], client=client)
    assert isinstance(result, Failure)


def test_a_file_that_kills_its_worker_takes_no_other_with_it(files, tmp_path):
    def profile_or_die(system, path, **options):
        if path.endswith("200.npy"):
            os._exit(1)
        return altomo.profile(system, path, **options)

    # The one worker is sent the culprit and its neighbours together, and its first death condemns them all.
    with (
        local_client(tmp_path / "workers", workers=1, allowed_failures=0) as client,
        pytest.warns(altomo.AltomoWarning, match="night_200.npy was passed over.*died"),
    ):
        results = map_files(profile_or_die, "canary", files, client=client)
    assert [bool(result) for result in results] == [True, False, True, True, True]
    assert [result.frames for result in filter(None, results)] == [600, 500, 300, 400]
