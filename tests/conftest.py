import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The reference material beside the checkout, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("no ../shared beside the checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _time_to_compile():
    """A short time budget would otherwise end a run whose kernels are still being compiled."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jdos_dask.engine.driver._GRACE_SECONDS", 600.0)
        yield


@pytest.fixture(scope="session", autouse=True)
def _interruptible():
    """A shell starts its background jobs with Ctrl-C ignored, which their children inherit."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module")
def client():
    """One local cluster for a module's tests.

    It must not outlive them: its threads draw from `random`, which Hypothesis blames on whatever
    strategy is running.
    """
    from jdos_dask.cluster.pool import open_pool
    from jdos_dask.cluster.where import Where

    with open_pool(Where(workers=2), Path()) as pool:
        yield pool.client
