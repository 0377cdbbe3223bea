"""The chain of driver jobs, on the stand-in for PBS."""

import getpass
import os
import shlex
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr
import yaml

import jdos_dask as jd
from jdos_dask.cli import driver_job, main
from jdos_dask.cluster import driver_jobs, worker_jobs
from jdos_dask.cluster.driver_jobs import DriverChain
from tests.cluster.file_faults import give
from tests.cluster.pbs_server import OUTAGE
from tests.cluster.processes import wait_for

pytestmark = pytest.mark.slow

STORE = "run.zarr"
CLUSTER = {
    "scheduler": "pbs",
    "cores": 1,
    "nanny": False,
    "walltime": "20m",
    "scheduler_options": {"host": "127.0.0.1"},
}


def submit(*words, **options):
    Path("cluster.yaml").write_text(yaml.safe_dump(CLUSTER | options))
    run = words or ("ring:8", "-o", STORE, "--method", "band")
    return main(["submit", *run, "--cluster", "cluster.yaml"])


@pytest.fixture
def run_next(pbs, monkeypatch):
    """Runs the next driver job in this process, while `meanwhile` acts. No worker ever starts."""
    pbs.starts = lambda job: False
    monkeypatch.setattr(driver_jobs, "_READS_OF_THE_RECORD", 1)
    monkeypatch.setattr(driver_jobs, "back_off", lambda *_: 0.01)

    def run(meanwhile=lambda: None, seconds_used=0):
        job = wait_for(lambda: pbs.live(drivers=True, states="Q"), every=0.02)[0]
        job.state, job.has_run = "R", True
        *_, assignment, settings, _ = shlex.split(job.script.splitlines()[-1])
        with monkeypatch.context() as patch, ThreadPoolExecutor() as threads:
            patch.setenv("PBS_JOBID", job.id)
            acting = threads.submit(meanwhile)
            code = driver_job.main(assignment, settings, str(time.time() - seconds_used))
            acting.result()
        job.state = "F"
        return code

    return run


@pytest.fixture
def sigterm(pbs):
    def send(comment=""):
        wait_for(lambda: pbs.live() and pbs.live(drivers=True, states="H"), every=0.02)
        pbs.live(drivers=True, states="R")[0].comment = comment
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)

    return send


@pytest.fixture
def qdel(sigterm):
    return lambda: sigterm(f"Job run on (node) and terminated by {getpass.getuser()}@login")


AT_HAND_OVER = {"seconds_used": 15 * 60}


def test_failed_submissions_do_not_end_the_chain_and_leave_no_twin(pbs, run_next):
    pbs.failures["qsub"] = [OUTAGE, "lost answer"]
    assert submit() == 0
    assert [job.after for job in pbs.jobs.values()] == [None, "1.server"]
    pbs.qdel("2.server")
    pbs.failures["qsub"] = ["would exceed the limit on jobs", OUTAGE, OUTAGE, "lost answer"]
    assert run_next(**AT_HAND_OVER) == 0
    successor, spare = pbs.live(drivers=True)
    assert (successor.after, spare.after) == ("1.server", successor.id)
    assert not pbs.live()


def test_any_driver_that_is_killed_before_it_does_anything_has_a_successor(pbs, run_next):
    assert submit() == 0
    for _ in range(2):
        job = wait_for(lambda: pbs.live(drivers=True, states="Q"), every=0.02)[0]
        job.has_run, job.state = True, "F"
        assert run_next(**AT_HAND_OVER) == 0
    assert len(pbs.live(drivers=True)) == 2


def test_the_workers_are_queued_before_the_spare_driver(pbs, run_next, qdel):
    def look():
        wait_for(lambda: len(pbs.live(drivers=True)) == 3, every=0.02)
        qdel()

    assert submit(jobs=2) == 0
    run_next(look)
    assert [job.is_driver for job in pbs.jobs.values()] == [True, True, False, False, True]
    assert pbs.is_empty()


@pytest.mark.parametrize("comment", ["", "Job run on (node) and terminated by Scheduler@server"])
def test_a_signal_that_is_no_users_cancel_hands_the_run_on(pbs, run_next, sigterm, comment):
    assert submit() == 0
    assert run_next(lambda: sigterm(comment)) == 0
    assert jd.status(STORE)["state"] == "queued"
    assert run_next(**AT_HAND_OVER) == 0
    assert len(pbs.live(drivers=True)) == 2


def test_submitting_again_removes_the_successor_of_a_job_deleted_in_the_queue(pbs, run_next):
    pbs.history = True
    assert submit() == 0
    pbs.qdel("1.server")
    assert jd.status(STORE)["state"] == "stopped"
    assert submit() == 0
    assert [job.id for job in pbs.live(drivers=True)] == ["3.server", "4.server"]


def test_three_drivers_without_progress_end_the_chain(pbs, run_next):
    assert submit() == 0
    assert [run_next(**AT_HAND_OVER) for _ in range(3)] == [0, 0, 1]
    assert "3 driver jobs in a row made no progress" in jd.status(STORE)["failure"]
    assert pbs.is_empty()


def test_drivers_that_are_killed_outright_count_too(pbs, run_next, monkeypatch):
    monkeypatch.setattr(driver_job, "_MOST_IDLE_JOBS", 1)
    assert submit() == 0
    with monkeypatch.context() as killed:
        killed.setattr(driver_job.DriverJob, "_refuse_if_idle", lambda *_: None)
        run_next(**AT_HAND_OVER)
    assert run_next() == 1
    assert "made no progress" in jd.status(STORE)["failure"]
    assert pbs.is_empty()


def test_a_cancel_ends_the_chain_and_the_keys_go_before_the_workers(
    pbs, run_next, qdel, monkeypatch
):
    keys_at_cancel, delete = [], pbs.qdel

    def look_for_keys(*ids):
        if not pbs.jobs[ids[0]].is_driver:
            keys_at_cancel.append(list(Path(STORE).glob("run/jobs/keys-*")))
        return delete(*ids)

    monkeypatch.setattr(pbs, "qdel", look_for_keys)
    assert submit() == 0
    assert run_next(qdel) == 130
    assert pbs.is_empty()
    assert keys_at_cancel == [[]]


def test_a_successor_that_outlives_a_cancel_holds_no_store_and_only_cleans_up(
    pbs, run_next, qdel, monkeypatch
):
    assert submit() == 0
    with monkeypatch.context() as killed_too_soon:
        killed_too_soon.setattr(DriverChain, "cancel_successors", lambda self: None)
        killed_too_soon.setattr(worker_jobs, "clean_up", lambda step: None)
        run_next(qdel)
    assert jd.status(STORE)["state"] == "stopped"
    jobs = len(pbs.jobs)
    assert pbs.live()
    assert run_next() == 0
    assert len(pbs.jobs) == jobs
    assert pbs.is_empty()


def test_a_deletion_that_the_driver_never_saw_is_found_in_the_history(pbs, run_next):
    pbs.history = True
    assert submit() == 0
    run_next(**AT_HAND_OVER)
    pbs.jobs["1.server"].is_deleted = True
    assert run_next() == 0
    assert pbs.is_empty()


def test_a_requeued_driver_goes_on(pbs, run_next, sigterm):
    assert submit() == 0
    run_next(sigterm)
    with pbs.lock:
        pbs.jobs["1.server"].state, pbs.jobs["2.server"].state = "Q", "H"
    assert run_next(**AT_HAND_OVER) == 0
    assert len(pbs.live(drivers=True)) == 2


def test_a_queued_driver_leaves_another_store_at_its_path_alone(pbs, run_next):
    assert submit() == 0
    shutil.rmtree(STORE)
    jd.estimate("ring:4", store=STORE, workers=1, progress=False)
    before = jd.status(STORE)
    assert [run_next(), run_next()] == [0, 0]
    assert jd.status(STORE) == before
    assert pbs.is_empty()


def test_the_status_says_that_compute_nodes_may_not_submit(pbs, run_next, monkeypatch):
    monkeypatch.setattr(worker_jobs, "_REFUSAL_SECONDS", -1)
    pbs.nodes_may_submit = False
    assert submit() == 0
    assert run_next() == 1
    assert "submission from compute nodes" in jd.status(STORE)["failure"]


def test_a_driver_that_no_node_fits_yet_waits_and_says_why(pbs, capsys):
    assert submit(driver={"cores": 64}) == 0
    assert "(R: 64 A: 16 T: 16)" in capsys.readouterr().err
    assert jd.status(STORE)["state"] == "queued"


@pytest.mark.parametrize(
    "kind",
    [
        {"temperature": "2,3", "method": "targeted"},
        {"criterion": "all-terminal", "method": "sample"},
    ],
)
def test_other_kinds_of_run_are_handed_on_too(pbs, run_next, kind):
    assert jd.submit("ring:8", store=STORE, cluster=CLUSTER, **kind) == "1.server"
    assert run_next(**AT_HAND_OVER) == 0
    assert jd.status(STORE)["state"] == "queued"


def test_submitted_samples_are_those_of_a_local_study(pbs):
    run = {"samples": 130, "temperature": [1, 2], "seed": 1}
    warm_cache = f"NUMBA_CACHE_DIR={shlex.quote(os.environ.get('NUMBA_CACHE_DIR', ''))}"
    cluster = CLUSTER | {"job_script_prologue": [warm_cache]}
    jd.submit("ring:5,couplings=gaussian", store="study", cluster=cluster, **run)
    expected = jd.study("ring:5,couplings=gaussian", **run)
    wait_for(pbs.is_empty, 240)
    found = jd.studies.open_study("study")
    xr.testing.assert_equal(found.total_ln_z.variable, expected.total_ln_z.variable)


def test_a_study_outlives_a_killed_driver_and_stops_at_a_deleted_one(pbs, orders, tmp_path):
    """Workers have less memory than dask would pause them at, and each job its own $TMPDIR."""
    graphs, run = ["square:4x4", "triangular:4x4"], {"method": "band", "seed": 1, "tolerance": 0.01}
    expected = jd.study(graphs, workers=2, progress=False, **run)
    warm_cache = f"NUMBA_CACHE_DIR={shlex.quote(os.environ.get('NUMBA_CACHE_DIR', ''))}"
    options = {"memory": "200MB", "driver": {"memory": "2GB"}, "job_script_prologue": [warm_cache]}
    flags = [f"--{name}={value}" for name, value in run.items()]
    pbs.kill_delay = 3
    give(orders, "pace", 1)
    assert submit(*graphs, "-o", "study", *flags, **options) == 0
    wait_for(lambda: any(orders.glob("wrote-on-*")))
    first, second, *_ = pbs.live(drivers=True)
    first.signal(signal.SIGKILL)
    wait_for(lambda: second.state == "R" and len(pbs.live(drivers=True)) >= 2)
    wait_for(lambda: any(job.started > second.started for job in pbs.live(states="R")))
    pbs.qdel(second.id)
    wait_for(pbs.is_empty)
    assert not any(tmp_path.rglob("keys-*"))
    assert "was cancelled" in Path("study/run/jobs/logs/driver.log").read_text()
    give(orders, "pace", 0)
    assert submit("study", **options) == 0
    wait_for(pbs.is_empty, 240)
    xr.testing.assert_equal(jd.studies.open_study("study").ln_g.variable, expected.ln_g.variable)
