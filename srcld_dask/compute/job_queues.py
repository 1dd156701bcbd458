"""Workers as SLURM or PBS jobs, through dask-jobqueue."""

import logging
import shutil
from typing import Any

import dask

from srcld_dask.compute.cluster_options import NO_DASHBOARD, QUEUES, ClusterOptions
from srcld_dask.core.errors import SrcldError

log = logging.getLogger(__name__)


def job_queue(options: ClusterOptions) -> Any:
    """A dask-jobqueue cluster that has submitted no job yet. Each job is one worker process."""
    try:
        import dask_jobqueue
    except ImportError:
        raise SrcldError(
            f'kind = "{options.kind}" needs dask-jobqueue. Install it with '
            '`pip install "srcld-dask[jobqueue]"`.'
        ) from None
    arguments = {
        "cores": options.threads,
        "processes": 1,
        "job_name": "srcld",
        **options.model_dump(include={"memory", "interface", "queue", "account", "walltime"}),
        **options.jobqueue,
    }
    arguments["scheduler_options"] = NO_DASHBOARD | arguments.get("scheduler_options", {})
    configured = dask.config.get(f"jobqueue.{options.kind}.worker-extra-args", None) or []
    arguments["worker_extra_args"] = [
        *("--no-dashboard", "--dashboard-address", NO_DASHBOARD["dashboard_address"]),
        *arguments.get("worker_extra_args", configured),
    ]
    try:
        return getattr(dask_jobqueue, QUEUES[options.kind])(**arguments)
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        cause = str(error).splitlines()[0].rstrip(".:")
        raise SrcldError(f"The {options.kind} cluster cannot be set up: {cause}.") from None


def submit(cluster: Any, jobs: int) -> None:
    from distributed import Status

    command = cluster.job_cls.submit_command
    if not shutil.which(command):
        raise SrcldError(f"`{command}` is not on the PATH. Run this where jobs are submitted.")

    async def scale() -> None:
        # Awaited, as a refused job is otherwise only logged.
        cluster.worker_spec.update(cluster.new_worker_spec())
        await cluster

    try:
        for _ in range(jobs):
            cluster.sync(scale)
    except RuntimeError as error:
        for job in cluster.workers.values():
            job.status = Status.failed  # Or closing the cluster fails an assertion.
        cause = " ".join(str(error).rpartition("stderr:")[2].split())
        raise SrcldError(f"`{command}` refused the job: {cause}. Correct [cluster].") from None
    log.info("Submitted %d job%s with `%s`.", jobs, "s" * (jobs > 1), command)
