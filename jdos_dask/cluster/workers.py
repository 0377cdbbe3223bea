"""Workers whose scheduler is in this process: this machine's threads, or batch jobs."""

import asyncio
import contextlib
import logging
import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Scheduler, Security, SpecCluster
from distributed.utils import LoopRunner, format_dashboard_link
from threadpoolctl import threadpool_limits

from jdos_dask.cluster.allowance import fit_address_space
from jdos_dask.cluster.config import ClusterConfig
from jdos_dask.cluster.job_record import JobRecord
from jdos_dask.cluster.keys import new_keys, security_from, shared_keys
from jdos_dask.cluster.scripts import key_folder, new_job_name, worker_script
from jdos_dask.cluster.worker_jobs import WorkerJobs
from jdos_dask.errors import RunError
from jdos_dask.notices import logger

_LOOPBACK = "127.0.0.1"
_LINK_OPTION = "distributed.dashboard.link"
_DASK_LEVELS = {"distributed": logging.INFO, "distributed.client": logging.WARNING}
_FRUGAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


class Pool(ABC):
    """The workers of a run. No method waits for more than a moment."""

    in_process = False

    def __init__(self, client: Client) -> None:
        self.client = client

    @abstractmethod
    def tend(self) -> str | None:
        """Says what the workers wait for, or raises `RunError` if none will come."""

    @abstractmethod
    def threads(self) -> int:
        """How many tasks can run at once now."""

    def dashboard(self) -> str:
        try:
            return self._dashboard_link()
        except KeyError as unset:  # as in a batch job that lacks JupyterHub's environment
            logger.warning("ignoring dask's %s, because %s is not set", _LINK_OPTION, unset)
            with dask.config.set({_LINK_OPTION: "{scheme}://{host}:{port}/status"}):
                return self._dashboard_link()

    def _dashboard_link(self) -> str:
        return self.client.dashboard_link


class OwnPool(Pool):
    """Workers of a scheduler in this process, and the jobs that they run in, if any."""

    def __init__(self, client: Client, jobs: WorkerJobs | None = None) -> None:
        super().__init__(client)
        self.in_process = jobs is None
        self._jobs, self._scheduler = jobs, client.cluster.scheduler

    def tend(self) -> str | None:
        return self._jobs.waiting_for() if self._jobs else None

    def threads(self) -> int:
        return self._scheduler.total_nthreads

    def _dashboard_link(self) -> str:
        host, port = self._scheduler.http_server.address, self._scheduler.http_server.port
        if host != _LOOPBACK:
            return super()._dashboard_link()
        link = format_dashboard_link(host, port)
        is_proxied = f"//{host}:" not in link  # by dask's configuration, as on JupyterHub
        if is_proxied or (self._jobs is None and "SSH_CONNECTION" not in os.environ):
            return link
        jump = "-J LOGIN_NODE " if os.environ.keys() & {"SLURM_JOB_ID", "PBS_JOBID"} else ""
        return f"{link}, after: ssh -N -L {port}:{host}:{port} {jump}{socket.gethostname()}"


@contextlib.contextmanager
def local_pool(threads: int) -> Iterator[Pool]:
    """One worker in this process. Kernels release the GIL, so its threads run in parallel.

    That compiles and imports once, needs no `__main__` guard and leaves no process behind.
    """
    fit_address_space(threads)
    with (
        quiet_dask(),
        dask.config.set(_FRUGAL),
        # A process that was suspended would otherwise drop its only worker, and wait for ever.
        dask.config.set({"distributed.scheduler.worker-ttl": None}),
        threadpool_limits(1),
        _event_loop() as loop,
        LocalCluster(
            loop=loop,
            n_workers=1,
            threads_per_worker=threads,
            processes=False,
            host=_LOOPBACK,
            protocol="tls://",
            security=new_keys(),
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        try:
            with contextlib.closing(Client(cluster, set_as_default=False)) as client:
                yield OwnPool(client)
        finally:  # Ctrl-C must not wait for a long stitch or a compilation
            for worker in cluster.workers.values():
                cluster.sync(worker.close, executor_wait=False)


@contextlib.contextmanager
def batch_pool(config: ClusterConfig, folder: Path) -> Iterator[Pool]:
    fit_address_space(threads=0)
    settings = config.settings
    name, security = new_job_name(settings, "jdos"), security_from(settings.get("security", True))
    keys_at = key_folder(config, folder, name)
    with (
        quiet_dask(),
        contextlib.ExitStack() as key_files,
        _event_loop() as loop,
        _scheduler(settings, security, loop) as cluster,
        contextlib.closing(Client(cluster, set_as_default=False)) as client,
    ):
        scheduler = cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        keys = key_files.enter_context(shared_keys(security, keys_at))
        jobs = WorkerJobs(
            JobRecord.of_workers(folder, settings["scheduler"], name, keys_at.parent),
            settings["jobs"],
            log_folder(config, folder),
            partial(worker_script, config, name, address, keys),
            connected=lambda: [str(alias) for alias in list(scheduler.aliases)],
            disconnect=partial(loop.add_callback, _remove_worker, scheduler),
        )
        logger.info("asking %(scheduler)s for %(jobs)d x %(cores)d cores", settings)
        # The keys go first, since a batch system may not wait for the jobs to be cancelled.
        with jobs.running(), key_files:
            yield OwnPool(client, jobs)


async def _remove_worker(scheduler: Scheduler, name: str) -> None:
    if address := scheduler.aliases.get(name):
        await scheduler.remove_worker(address, stimulus_id=f"job-ended-{name}")


def log_folder(config: ClusterConfig, folder: Path) -> Path:
    return Path(config.settings.get("log_directory", folder / "logs"))


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """`silence_logs` turns down only dask's own handler, not a notebook's or a program's."""
    with contextlib.ExitStack() as levels:
        for name, default in _DASK_LEVELS.items():
            log = logging.getLogger(name)
            if log.level == default:  # any other is the user's choice, or another pool's
                log.setLevel(logging.CRITICAL)
                levels.callback(log.setLevel, default)
        yield


@contextlib.contextmanager
def _event_loop() -> Iterator[Any]:
    """A loop that outlives its cluster for a moment.

    A closed scheduler leaves a timer of a few milliseconds in `BatchedSend`. If that fires as the
    loop stops, asyncio prints "Future exception was never retrieved".
    """
    runner = LoopRunner()
    runner.start()
    try:
        yield runner.loop
    finally:
        runner.run_sync(asyncio.sleep, 0.05)
        runner.stop()


@contextlib.contextmanager
def _scheduler(
    settings: dict[str, Any], security: Security | None, loop: Any
) -> Iterator[SpecCluster]:
    options = {
        "protocol": settings.get("protocol", "tls://" if security else "tcp://"),
        "dashboard_address": f"{_LOOPBACK}:0",
        "security": security,
        **{name.replace("-", "_"): value for name, value in settings["scheduler_options"].items()},
    }
    # Left to itself, dask would listen everywhere and guess its address from a route to 8.8.8.8.
    if not options.keys() & {"host", "interface"}:
        interface = settings.get("interface")
        options |= {"interface": interface} if interface else {"host": socket.gethostname()}
    try:
        with dask.config.set(_FRUGAL):
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                security=security,
                loop=loop,
                silence_logs=logging.CRITICAL,
            )
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        raise RunError(f"cannot start the scheduler (see scheduler_options): {cause}") from error
    with cluster:
        yield cluster
