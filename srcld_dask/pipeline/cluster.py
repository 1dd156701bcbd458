"""Choosing where work runs: threads, a running scheduler, or a cluster started for the run."""

import json
import logging
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

import dask
from dask.utils import parse_bytes, parse_timedelta
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from srcld_dask.errors import SrcldError
from srcld_dask.options import Options, one_of
from srcld_dask.tasks import thread_count

log = logging.getLogger(__name__)

_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster"}
_QUEUE_KEYS = {"interface", "queue", "account", "walltime", "jobqueue"}
_CONNECT_SECONDS = 10
# Dask serves HTTP even without its dashboard, by default on every interface.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


def _size(given: object) -> str:
    if not re.fullmatch(r"\s*\d+(\.\d+)?\s*[kmgt]i?b?\s*", str(given), re.IGNORECASE):
        raise SrcldError(f"'{given}' is not a size. Give one with its unit, such as 500MB or 2GB.")
    if not parse_bytes(str(given)):
        raise SrcldError("it must be more than zero.")
    return str(given)


def _duration(given: object) -> str:
    if not re.fullmatch(r"\d+(\.\d+)? ?[smhd]?", str(given)):
        raise SrcldError(f"'{given}' is not a duration. Give one such as 90s, 30m or 2h.")
    return str(given)


def _is_address(text: str) -> bool:
    return "://" in text or bool(re.fullmatch(r"[^/\\]+:\d+", text))


def _address_or_file(given: object, info: ValidationInfo) -> str:
    text = str(given)
    if _is_address(text):
        return text
    return str(Path(info.context["folder"] if info.context else "") / Path(text).expanduser())


class ClusterOptions(Options):
    """The ``[cluster]`` section of a config."""

    kind: Annotated[str, one_of("threads", "local", *_QUEUES)] = "threads"
    scheduler: Annotated[str, BeforeValidator(_address_or_file)] | None = None
    workers: int | None = Field(None, ge=1, description="Threads, processes or jobs, by kind.")
    threads: int = Field(1, ge=1, description="In each process or job.")
    memory: Annotated[str, BeforeValidator(_size)] | None = Field(
        None, description="Of each worker process, or of this one if it does the work."
    )
    wait: Annotated[str, BeforeValidator(_duration)] | None = Field(
        None, description="How long to go without any worker: 2h in a job queue, else 60s."
    )
    interface: str | None = None
    queue: str | None = None
    account: str | None = None
    walltime: str | None = None
    jobqueue: dict[str, Any] = Field({}, description="Further arguments for dask-jobqueue.")

    @model_validator(mode="after")
    def _refuse_what_would_be_ignored(self) -> Self:
        stated = {
            name
            for name, field in type(self).model_fields.items()
            if getattr(self, name) != field.default
        }
        if self.scheduler and (clash := sorted(stated & {"kind", "threads"})):
            raise SrcldError(f"a running scheduler has its own workers. Leave out {clash[0]}.")
        if self.kind not in _QUEUES and (clash := sorted(stated & _QUEUE_KEYS)):
            raise SrcldError(f'{clash[0]} is for a job queue. Set kind = "slurm" or "pbs".')
        if self.kind == "threads" and "threads" in stated:
            raise SrcldError('with kind = "threads", workers is the number of threads.')
        if self.kind in _QUEUES and not self.memory:
            raise SrcldError('a job has to ask for memory. Add, for instance, memory = "2GB".')
        if self.kind in _QUEUES and not self.interface:
            raise SrcldError(
                "jobs have to reach this machine, so name the network interface to listen on: "
                'interface = "ib0", for instance, or "lo" if they run here.'
            )
        return self


@contextmanager
def use_cluster(options: ClusterOptions) -> Iterator[None]:
    """Run the enclosed work where `options` say. A client that is already active beats threads."""
    with ExitStack() as stack:
        if options.scheduler or options.kind != "threads":
            threads = _enter_cluster(options, stack)
        else:
            threads = options.workers or thread_count()
            stack.enter_context(dask.config.set(num_workers=threads))
        # Workers started here have the memory as their limit, from which blocks are sized.
        if options.memory and options.kind == "threads":
            share = max(parse_bytes(options.memory) // threads, 1)
            stack.enter_context(dask.config.set({"srcld.thread-memory": share}))
        yield


def job_queue(options: ClusterOptions) -> Any:
    """A dask-jobqueue cluster that has submitted no job yet. Each job is one worker process."""
    try:
        import dask_jobqueue
    except ImportError:
        raise SrcldError(
            f'kind = "{options.kind}" needs dask-jobqueue. Install it with '
            "`pip install 'srcld-dask[jobqueue]'`."
        ) from None
    arguments = {
        "cores": options.threads,
        "processes": 1,
        "job_name": "srcld",
        **options.model_dump(include={"memory", "interface", "queue", "account", "walltime"}),
        **options.jobqueue,
    }
    arguments["scheduler_options"] = _NO_DASHBOARD | arguments.get("scheduler_options", {})
    configured = dask.config.get(f"jobqueue.{options.kind}.worker-extra-args", None) or []
    arguments["worker_extra_args"] = [
        *("--no-dashboard", "--dashboard-address", _NO_DASHBOARD["dashboard_address"]),
        *arguments.get("worker_extra_args", configured),
    ]
    try:
        return getattr(dask_jobqueue, _QUEUES[options.kind])(**arguments)
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        cause = str(error).splitlines()[0].rstrip(".:")
        raise SrcldError(f"The {options.kind} cluster cannot be set up: {cause}.") from None


def _enter_cluster(options: ClusterOptions, stack: ExitStack) -> int:
    """Make a client the active one until `stack` closes. Gives its workers' most threads."""
    from distributed import Client

    from srcld_dask.workers import ready_workers

    wait = options.wait or ("2h" if options.kind in _QUEUES else "60s")
    stack.enter_context(dask.config.set({"srcld.worker-wait": parse_timedelta(wait)}))
    stack.enter_context(_without_dask_logs())
    if options.scheduler:
        client = stack.enter_context(_connect(options.scheduler))
    elif options.kind == "local":
        client = stack.enter_context(Client(stack.enter_context(_local_cluster(options))))
    else:
        cluster = stack.enter_context(job_queue(options))
        _submit(cluster, options.workers or 1)
        client = stack.enter_context(Client(cluster))
    # Queued jobs join as they start.
    workers = ready_workers(client, (options.scheduler and options.workers) or 1)
    return max(worker["nthreads"] for worker in workers.values())


def _local_cluster(options: ClusterOptions) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=options.workers or max(1, thread_count() // options.threads),
        threads_per_worker=options.threads,
        memory_limit=options.memory or "auto",
        host="127.0.0.1",
        silence_logs=logging.CRITICAL,
        # Ctrl-C reaches the workers too. They are to be closed from here, without a traceback.
        preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"],
        scheduler_kwargs=dict(_NO_DASHBOARD),
    )


def _submit(cluster: Any, jobs: int) -> None:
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


def _connect(scheduler: str) -> Any:
    from distributed import Client

    address = scheduler if _is_address(scheduler) else _address_in(Path(scheduler))
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        cause = "" if isinstance(error, OSError) else f" ({error})"
        raise SrcldError(
            f"No Dask scheduler answers at {address}{cause}. Start one with `dask scheduler`, or "
            "correct the address."
        ) from None


def _address_in(file: Path) -> str:
    # A job script starts the scheduler and the run together, so the file may be on its way.
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return json.loads(file.read_bytes())["address"]
        except (OSError, ValueError, LookupError, TypeError):
            if time.monotonic() > deadline:
                raise SrcldError(
                    f"{file} {'is not a scheduler file' if file.exists() else 'does not exist'}. "
                    "Give the file of `dask scheduler --scheduler-file`, or tcp://HOST:PORT."
                ) from None
            time.sleep(0.1)


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs tracebacks for failures that are reported here in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
