"""Spreads calls over local cores or a Dask cluster. Arguments and results travel with the call: no folder is shared."""

import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, delayed

from hardware.errors import RigError, SetupError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

CONNECT_TIMEOUT_S = 15.0
# How long a cluster that has lost all its workers is given to get one back.
PATIENCE_S = 60.0
_POLL_S = 0.1
_GO_ON = "Finished runs are kept; give the same command again to go on."


def spread(
    call: Callable[[Task], Answer], tasks: Iterable[Task], *, jobs: int = 1, scheduler: str | None = None
) -> Iterator[Answer]:
    """Yield answers as they come. Tasks are drawn only as workers come free, so that few nights are held at once."""
    return _on_cores(call, tasks, jobs) if scheduler is None else _on_cluster(call, iter(tasks), scheduler)


def count_workers(jobs: int, scheduler: str | None) -> int:
    """Return how many calls `spread` would make at once."""
    if scheduler is None:
        return jobs
    with _connect(scheduler) as client:
        return sum(client.nthreads().values())


def _on_cores(call: Callable[[Task], Answer], tasks: Iterable[Task], jobs: int) -> Iterator[Answer]:
    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, pre_dispatch="n_jobs+1", max_nbytes=None)
    try:
        yield from parallel(delayed(call)(task) for task in tasks)
    except BrokenExecutor:
        raise RigError(f"a worker process died, perhaps for lack of memory (try fewer --jobs). {_GO_ON}") from None


def _on_cluster(call: Callable[[Task], Answer], tasks: Iterator[Task], scheduler: str) -> Iterator[Answer]:
    client = _connect(scheduler)
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    running: list[Any] = []
    with client:
        try:
            while True:
                for task in islice(tasks, max(_threads(client, scheduler) + 1 - len(running), 0)):
                    with warnings.catch_warnings():
                        # Sent through the scheduler, a night outlives its worker; scattered, it would not.
                        warnings.filterwarnings("ignore", "Sending large graph")
                        running.append(client.submit(call, task, pure=False))
                if not running:
                    return
                if (done := next((future for future in running if future.done()), None)) is None:
                    time.sleep(_POLL_S)
                    continue
                with suppress(TimeoutError):  # its worker has gone with the answer, so it will be run again
                    answer = done.result(timeout=CONNECT_TIMEOUT_S)
                    running.remove(done)
                    yield answer
        except (KilledWorker, FutureCancelledError, OSError) as error:
            raise RigError(f"{scheduler}: the cluster lost a run: {error}. {_GO_ON}") from None


def _threads(client: Any, scheduler: str) -> int:
    """Return how many calls the cluster can make at once. If it has no workers left, say so and wait for one."""
    if threads := sum(client.nthreads().values()):
        return threads
    logging.getLogger(__name__).warning(
        "warning: %s: the cluster has no workers left; waiting up to %g s for one", scheduler, PATIENCE_S
    )
    try:
        client.wait_for_workers(1, timeout=PATIENCE_S)
    except TimeoutError:
        raise RigError(f"{scheduler}: the cluster has had no workers for {PATIENCE_S:g} s. {_GO_ON}") from None
    return 1


def _connect(scheduler: str) -> Any:
    """Return a client of a cluster that has workers, all with this release of the package."""
    try:
        from distributed import Client
    except ImportError:
        raise SetupError("--scheduler needs Dask: pip install 'apap-bench[cluster]'") from None
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SetupError(f"{scheduler}: cannot reach a Dask scheduler there: {error}") from None
    try:
        client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_S)
        releases = set(client.run(version, "apap-bench").values())
        problem = releases != {version("apap-bench")} and f"its workers have apap-bench {', '.join(sorted(releases))}"
    except TimeoutError:
        problem = "it has no workers"
    except PackageNotFoundError:
        problem = "apap-bench is not installed on its workers"
    if problem:
        client.close()
        raise SetupError(
            f"{scheduler}: the cluster needs workers with apap-bench {version('apap-bench')}, but {problem}"
        )
    return client
