"""Why a worker or a job ended in the middle of its work, and what to tell the user."""

import re
from typing import Literal

from cortide.jobs.cluster import Cluster

Cause = Literal["walltime", "memory", "cancelled", "unknown"]
_WORDS: dict[Cause, str] = {
    "walltime": r"DUE TO TIME LIMIT|job killed: walltime",
    "memory": r"oom[-_ ]kill|out.of.memory|exceeded (job |step )?memory|job killed: v?mem",
    "cancelled": r"CANCELLED AT|DUE TO (PREEMPTION|NODE FAILURE)",
}


def cause_of(settings: Cluster, log: str, seconds: float, memory: float) -> Cause:
    """By the scheduler's log or, as SGE writes none, by the job's age and its last known size."""
    for cause, words in _WORDS.items():
        if re.search(words, log, re.IGNORECASE):
            return cause
    if seconds >= max(0.9 * settings.seconds - 10, settings.seconds / 2):
        return "walltime"
    return "memory" if memory >= 0.8 * settings.bytes else "unknown"


def explain(cause: Cause, settings: Cluster) -> str:
    return {
        "walltime": f"It does not fit in a job's wall time of {settings.walltime}. Raise "
        "cluster.walltime, and run again.",
        "memory": f"It does not fit in a job's memory of {settings.bytes / 1e9:.3g} GB. Raise "
        f"{settings.memory_setting}, and run again.",
        "cancelled": "Its job was cancelled or pre-empted. Unless it is requeued, run again.",
        "unknown": "Its process was killed, most likely for lack of memory. "
        + (
            "Use fewer workers"
            if settings.scheduler == "local"
            else f"Raise {settings.memory_setting}"
        )
        + ", and run again.",
    }[cause]
