"""The [cluster] settings: where the work runs, and with which resources."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cortide.sections import Location, Positive, Section, parse, written_as
from cortide_runtime.errors import InputError, suggestion

QUEUES = ("slurm", "pbs", "sge")
Word = Annotated[str, Field(pattern=r"^[\w.:@,/=+-]+$")]  # it goes into a job script
_Memory = Annotated[str, written_as(r"\d+(\.\d+)? ?[MGT]i?B", 'as in "8GB"')]
_Walltime = Annotated[str, written_as(r"[\d:-]+", 'as hours, minutes and seconds: "04:00:00"')]


class Cluster(Section):
    """The [cluster] table of a study file."""

    scheduler: str = "local"
    workers: Annotated[int, Field(ge=1, le=10_000)] = 1
    cores: Annotated[int, Field(ge=1)] = 1
    memory: _Memory = "8GB"
    walltime: _Walltime = "04:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    parallel_environment: Word = "smp"
    memory_resource: Word = "mem_free"
    array_size: Annotated[int, Field(ge=1)] | None = None
    directives: list[Annotated[str, Field(pattern=r"^[^\n]*$")]] = []
    wait: Positive = 7200
    tls: bool = True
    tls_ca: Location | None = None
    tls_certificate: Location | None = None
    tls_key: Location | None = None
    dashboard_port: Annotated[int, Field(ge=0, le=65535)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scheduler not in ("local", *QUEUES) and not self.scheduler.startswith(
            ("tcp://", "tls://")
        ):
            remedy = suggestion(
                self.scheduler, ["local", *QUEUES, "tcp://HOST:PORT", "tls://HOST:PORT"]
            )
            raise InputError(f'scheduler cannot be "{self.scheduler}". {remedy}')
        if self.scheduler.startswith("tls://") and not (self.tls_ca and self.tls_certificate):
            raise InputError(
                "A tls:// scheduler needs tls_ca and tls_certificate, and usually tls_key."
            )
        if self.scheduler in QUEUES and not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", self.walltime):
            raise InputError(f'walltime cannot be "{self.walltime}". Write it as "04:00:00".')
        return self

    @property
    def seconds(self) -> float:
        """The wall time in seconds, read as its scheduler reads it. Zero means no limit."""
        days, _, rest = self.walltime.rpartition("-")
        parts = [int(part) for part in rest.split(":")]
        if days:
            parts += [0] * (3 - len(parts))
        elif len(parts) == 1 and self.scheduler == "slurm":
            parts += [0]  # SLURM takes a bare number for minutes
        within_day = sum(part * 60**power for power, part in enumerate(reversed(parts)))
        return (86400 * int(days or 0) + within_day) or math.inf

    @property
    def memory_setting(self) -> str:
        """The name of the setting that a user must raise to get more memory."""
        is_by_core = "--mem-per-cpu" in " ".join(self.directives)
        return "--mem-per-cpu in cluster.directives" if is_by_core else "cluster.memory"

    @property
    def bytes(self) -> float:
        """A job's memory in bytes, also where the directives ask for it by the core."""
        directives = " ".join(self.directives)
        if per_core := re.search(r"(?i)--mem-per-cpu[= ](\d+)([KMGT]?)", directives):
            unit = 1024 ** (1 + "KMGT".index(per_core[2].upper() or "M"))
            return self.cores * int(per_core[1]) * unit
        number, prefix, binary = re.findall(r"([\d.]+) ?([MGT])(i?)", self.memory)[0]
        return float(number) * (1024 if binary else 1000) ** (2 + "MGT".index(prefix))


def clock(seconds: float) -> str:
    """Format a duration as HH:MM:SS."""
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{rest:02d}"


def cluster_with(settings: Cluster, **overrides: Any) -> Cluster:
    """A validated copy of the settings, with those overrides that are not None."""
    changes = {key: value for key, value in overrides.items() if value is not None}
    return parse(Cluster, settings.model_dump(exclude_unset=True) | changes, "cluster", Path.cwd())
