"""The commands of SLURM, PBS and SGE: submit, list and cancel jobs."""

import getpass
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from cortide.jobs.cluster import Cluster
from cortide.jobs.progress import say
from cortide_runtime.errors import InputError

_ANSWER = 120  # seconds that a command may take
_CANCELS = 0, 1, 4, 10  # seconds before each try
_USUAL_ARRAY = 1000
# Refusals that pass: the scheduler is busy, or the user has as many jobs as are allowed.
_BUSY = re.compile(
    r"timed out|unable to contact|cannot connect|temporarily|try again|no answer|commlib error",
    re.IGNORECASE,
)
_TOO_MANY = re.compile(
    r"MaxSubmit|maximum number of jobs|would exceed .* limit|jobs are allowed", re.IGNORECASE
)
_OF_LOAD = re.compile(r"^#\$ -l .*(_free|_total|_used|load|\b[mv][ft]=).*$", re.MULTILINE)
# States of a job that was accepted, but will never start.
HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|NeverSatisfied"
    r"|(QOS|Assoc)Max\w+Per(Job|Node)|^E\w*qw"
)
BAD_NODE = re.compile(r"launch failed|JobHoldMaxRequeue")  # the job is held, but another may start


class Refusal(InputError):
    def __init__(self, command: str, words: str, settings: Cluster) -> None:
        of_sge = "parallel_environment, memory_resource, " * (settings.scheduler == "sge")
        names = f"queue, account, cores, memory, {of_sge}walltime and directives"
        remedy, self.passing = f"Check, in [cluster]: {names}.", True
        if _BUSY.search(words):
            remedy = "The job may have been taken all the same: look in the queue, and try again."
        elif _TOO_MANY.search(words):
            remedy = "Wait for your other jobs to end. `cortide run` needs fewer than `submit`."
        else:
            self.passing = False
        super().__init__(f"{command} refused the job:\n{words}\n{remedy}")


@dataclass(frozen=True)
class Dialect:
    submit: tuple[str, ...]
    cancel: str
    listing: tuple[str, ...]  # for a user, whose name is added
    row: str  # a line of that list, with the job and its state
    limits: tuple[tuple[str, ...], str]  # a command, and where it gives the size of arrays
    job: str  # the variable with the job's own number
    index: str  # and that with its place in an array
    array: Callable[[int, int], list[str]]  # options for so many tasks, and so many at once
    after: Callable[[Sequence[str]], list[str]]  # options to wait until these end, in any way


def _number(job: str) -> str:
    return job.partition(";")[0]


DIALECTS = {
    "slurm": Dialect(
        ("sbatch", "--parsable"),
        "scancel",
        ("squeue", "--noheader", "--all", "--format=%F %T %r", "--user"),
        r"^\s*(\d+) (.*)",
        (("scontrol", "show", "config"), r"(MaxArraySize|max_array_tasks)\s*=\s*(\d+)"),
        "SLURM_JOB_ID",
        "SLURM_ARRAY_TASK_ID",
        lambda count, at_once: [f"--array=1-{count}" + f"%{at_once}" * (at_once < count)],
        lambda jobs: [f"--dependency=afterany:{':'.join(map(_number, jobs))}", *beside(jobs)],
    ),
    "pbs": Dialect(
        ("qsub",),
        "qdel",
        ("qstat", "-u"),
        r"^(\d+)\S*\s.*\s([A-BD-EG-WYZ])\s+\S+\s*$",  # but not C, F or X, which have ended
        (("qstat", "-Bf"), r"(max_array_size)\s*=\s*(\d+)"),
        "PBS_JOBID",
        "PBS_ARRAY_INDEX",
        lambda count, _: ["-J", f"1-{count}"],
        lambda jobs: ["-W", f"depend=afterany:{':'.join(jobs)}"],
    ),
    "sge": Dialect(
        ("qsub", "-terse"),
        "qdel",
        ("qstat", "-u"),
        r"^\s*(\d+)\s+\S+\s+\S+\s+\S+\s+(\S+)",
        (("qconf", "-sconf"), r"(max_aj_tasks)\s+(\d+)"),
        "JOB_ID",
        "SGE_TASK_ID",
        lambda count, at_once: ["-t", f"1-{count}", "-tc", str(at_once)],
        lambda jobs: ["-hold_jid", ",".join(jobs)],
    ),
}


def _call(*command: str) -> tuple[bool, str, str]:
    """Whether it worked, its output and its errors. Ctrl-C at the terminal does not reach it."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_ANSWER,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        return False, "", f"It gave no answer in {_ANSWER} s."
    except OSError as error:
        return False, "", str(error)
    return done.returncode == 0, done.stdout, done.stderr


def require_commands(settings: Cluster) -> None:
    if shutil.which(command := DIALECTS[settings.scheduler].submit[0]) is None:
        raise InputError(f"{command} is not on the PATH. Run on the cluster's login node.")


def submit(settings: Cluster, script: Path, *options: str) -> str:
    """Returns the job's name, as the other commands take it."""
    command = DIALECTS[settings.scheduler].submit
    # Unless SGE verifies a job, one that fits no queue waits for ever.
    verified = ("-w", "e") * (settings.scheduler == "sge")
    worked, out, errors = _call(*command, *verified, *options, str(script))
    if verified and not worked and "no suitable queues" in errors + out and _may_fit(script):
        worked, out, errors = _call(*command, *options, str(script))
    pattern = r"^(?:Submitted .* job )?(\d+(?:;[\w.-]+)?)\b"  # on another cluster, ID;CLUSTER
    pattern = r"^(\d+\S*)\s*$" if settings.scheduler == "pbs" else pattern
    if not (worked and (names := re.findall(pattern, out, re.MULTILINE))):
        raise Refusal(command[0], f"{errors}{out}".strip() or "It gave no reason.", settings)
    return names[-1]


def _may_fit(script: Path) -> bool:
    """SGE verifies without the hosts' loads, so it also refuses a request for one, such as
    mem_free. This asks again without those."""
    plain = script.with_suffix(".plain")
    plain.write_text(_OF_LOAD.sub("", script.read_text("utf-8")), "utf-8")
    return _call("qsub", "-w", "v", str(plain))[0]


def _by_cluster(jobs: Collection[str]) -> dict[tuple[str, ...], list[str]]:
    """Under the options with which SLURM's commands find them."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for job in jobs:
        cluster = job.partition(";")[2]
        groups.setdefault((f"--clusters={cluster}",) if cluster else (), []).append(job)
    return groups


def beside(jobs: Sequence[str]) -> list[str]:
    """The options for a job on the cluster of these."""
    return list(next(iter(_by_cluster(jobs)), ()))


def cancel_commands(scheduler: str, jobs: Collection[str]) -> list[list[str]]:
    return [
        [DIALECTS[scheduler].cancel, *options, *map(_number, own)]
        for options, own in _by_cluster(jobs).items()
    ]


def how_to_cancel(scheduler: str, jobs: Collection[str]) -> str:
    return "; ".join(map(" ".join, cancel_commands(scheduler, jobs)))


def cancel(scheduler: str, jobs: Collection[str]) -> None:
    for pause in _CANCELS:
        time.sleep(pause)
        worked = [_call(*command)[0] for command in cancel_commands(scheduler, jobs)]
        if all(worked):
            return
        left = states(scheduler, jobs)  # it also fails for a job that has ended
        if not (jobs := jobs if left is None else list(left)):
            return
    say(f"Some jobs could not be cancelled. Try: {how_to_cancel(scheduler, jobs)}")


def states(scheduler: str, jobs: Collection[str]) -> dict[str, str] | None:
    """Of those that have not ended, in the scheduler's words. None if it does not answer."""
    dialect = DIALECTS[scheduler]
    found: dict[str, str] = {}
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a user may have no name
        return None
    for options, own in _by_cluster(jobs).items():
        worked, out, _ = _call(*dialect.listing, user, *options)
        if not worked:
            return None
        listed = dict(re.findall(dialect.row, out, re.MULTILINE))
        numbers = {job: re.split(r"\D", job)[0] for job in own}
        found |= {
            job: listed[number].strip() for job, number in numbers.items() if number in listed
        }
    return found


def array_limit(settings: Cluster) -> int:
    if settings.array_size:
        return settings.array_size
    command, pattern = DIALECTS[settings.scheduler].limits
    named = re.findall(r"(?:--clusters?[= ]|-M ?)([\w.-]+)", " ".join(settings.directives))
    if named and settings.scheduler == "slurm":
        command = (command[0], f"--clusters={named[0]}", *command[1:])
    found = re.findall(pattern, _call(*command)[1])
    if settings.scheduler == "sge":
        found = [(name, size) for name, size in found if int(size)]  # 0 is no limit
    # SLURM's is one more than the highest index.
    sizes = (int(size) - (name == "MaxArraySize") for name, size in found)
    return max(min(sizes, default=_USUAL_ARRAY), 1)
