"""Where the work runs."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cortide.sections import Location, Positive, Section, parse
from cortide_runtime.errors import InputError, suggestion

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster"}
Word = Annotated[str, Field(pattern=r"^[\w.:@,/=+-]+$")]  # it goes into a job script


class Cluster(Section):
    """[cluster]."""

    scheduler: str = "local"
    workers: Annotated[int, Field(ge=1, le=10_000)] = 1
    cores: Annotated[int, Field(ge=1)] = 1
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[MGT]i?B$")] = "8GB"
    walltime: Annotated[str, Field(pattern=r"^[\d:-]+$")] = "04:00:00"
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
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
        return self


def cluster_with(settings: Cluster, **given: Any) -> Cluster:
    changed = settings.model_dump(exclude_unset=True) | {
        k: v for k, v in given.items() if v is not None
    }
    return parse(Cluster, changed, "cluster", Path.cwd())
