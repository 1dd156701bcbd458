"""Where work is to run: the flags and the ``[cluster]`` section of a config."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from dask.utils import parse_bytes
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from srcld_dask.core.errors import SrcldError
from srcld_dask.core.options import Options, from_config_folder, one_of

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster"}
_QUEUE_KEYS = {"interface", "queue", "account", "walltime", "jobqueue"}
# Dask serves HTTP even without its dashboard, by default on every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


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


def is_address(text: str) -> bool:
    return "://" in text or bool(re.fullmatch(r"[^/\\]+:\d+", text))


def _address_or_file(given: object, info: ValidationInfo) -> str:
    text = str(given)
    if is_address(text):
        return text
    return str(from_config_folder(Path(text), info))


class ClusterOptions(Options):
    """The ``[cluster]`` section of a config."""

    kind: Annotated[str, one_of("threads", "local", *QUEUES)] = "threads"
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
        if self.kind not in QUEUES and (clash := sorted(stated & _QUEUE_KEYS)):
            raise SrcldError(f'{clash[0]} is for a job queue. Set kind = "slurm" or "pbs".')
        if self.kind == "threads" and "threads" in stated:
            raise SrcldError('with kind = "threads", workers is the number of threads.')
        if self.kind in QUEUES and not self.memory:
            raise SrcldError('a job has to ask for memory. Add, for instance, memory = "2GB".')
        if self.kind in QUEUES and not self.interface:
            raise SrcldError(
                "jobs have to reach this machine, so name the network interface to listen on: "
                'interface = "ib0", for instance, or "lo" if they run here.'
            )
        return self
