import dask

from jdos_dask.cluster.workers import local_pool


def test_a_local_worker_is_never_dropped_for_silence():
    """After five minutes' suspension, dask dropped it and the run stood still."""
    with dask.config.set({"distributed.scheduler.worker-ttl": "2s"}), local_pool(1) as pool:
        assert pool.client.cluster.scheduler.worker_ttl is None
