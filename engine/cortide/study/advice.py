"""What `cortide status` says of the jobs in the queue, and of the time and memory to ask for."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from cortide.jobs.cluster import clock
from cortide.jobs.progress import duration
from cortide.jobs.queues import HOPELESS
from cortide.jobs.scripts import exit_status, has_begun
from cortide.study.results.usage import Usage
from cortide.study.submission import GROUP, MATCHING, Submission, is_finished

_MORE_MEMORY, _MORE_TIME, _STARTING = 1.3, 2, 120  # margins, and seconds


@dataclass
class Queued:
    lines: list[str] = field(default_factory=list)
    lost: dict[str, str] = field(default_factory=dict)  # subjects whose tasks died, and why


def look_at_jobs(submission: Submission, group_step: Usage) -> Queued:
    queued, found, left = submission.queued(), Queued(), group_step.seconds
    for step in submission.steps:
        traces = submission.traces(step)
        alive = queued is None or any(job in queued for job in submission.jobs[step])
        finished = [trace for trace in traces.values() if is_finished(trace)]
        lost = {
            name: submission.fate(trace)
            for name, trace in traces.items()
            if not is_finished(trace) and (not alive or submission.has_ended(trace))
        }
        found.lost = lost | found.lost
        open_ = len(traces) - len(finished) - len(lost)
        running = sum(
            has_begun(t) and not is_finished(t) for n, t in traces.items() if n not in lost
        )
        title = "Matching counts" if step == MATCHING else "Subjects' jobs"
        found.lines.append(
            f"{title}: {len(finished)} finished, {running} running, {open_ - running} queued, "
            f"{len(lost)} ended early."
        )
        if finished and open_:
            each = statistics.fmean(map(submission.seconds, finished))
            left += each * open_ / max(running, 1)
        elif open_ and step != MATCHING:
            left = math.nan
    found.lines += _group_job(submission, queued, left)
    return found


def _group_job(submission: Submission, queued: dict[str, str] | None, left: float) -> Iterator[str]:
    trace = submission.trace(GROUP)
    if is_finished(trace):
        yield "The group job has finished."
    elif exit_status(trace) is not None or queued == {}:
        yield f"The group job did not finish. {submission.fate(trace)}"
    elif queued is None:
        yield "The scheduler does not answer here, so jobs that died may show as running."
    else:
        yield f"The group job is {'running' if has_begun(trace) else 'queued'}."
        states = (f"{job} {state}" for job, state in queued.items())
        yield f"In the queue: {', '.join(states)}."
        for job in (job for job, state in queued.items() if HOPELESS.search(state)):
            yield f"Job {job} can never start. Cancel the jobs, check [cluster], and submit again."
        if math.isnan(left):
            yield "The time left is not known until a subject has finished."
        elif left:
            yield f"Time left: about {duration(left)}, at the present pace and without queueing."
    yield f"Logs: {submission.folder}"


def describe_usage(subjects: dict[str, Usage], group_step: Usage, foretold: float) -> Iterator[str]:
    """``foretold`` stands in for the group step's memory until that has been measured."""
    measured = {name: own for name, own in subjects.items() if own.stages}
    if not measured:
        return
    by_stage = defaultdict(list)
    for usage in (*measured.values(), group_step):
        for stage, cost in usage.stages.items():
            by_stage[stage].append(cost)
    width = max(map(len, by_stage))
    yield f"{'Stage':{width + 2}}  median  longest  peak memory"
    for stage, costs in by_stage.items():
        seconds, peaks = zip(*costs, strict=True)
        times = f"{duration(statistics.median(seconds)):>7} {duration(max(seconds)):>8}"
        yield f"  {stage:{width}} {times} {max(peaks) / 1e9:9.2f} GB"
    # The one who solved a shared head might have been the one with the longest recordings.
    longest = max(own.seconds - own.stages.get("head", [0])[0] for own in measured.values())
    longest += max((seconds for seconds, _ in by_stage["head"]), default=0)
    needed = _MORE_TIME * max(longest, group_step.seconds) + _STARTING
    memory = _MORE_MEMORY * max(own.memory for own in (*measured.values(), group_step))
    memory = memory if group_step.stages else max(memory, foretold)
    gigabytes, walltime = math.ceil(memory / 5e8) / 2, clock(300 * math.ceil(needed / 300))
    yield (
        f'With a margin, and as many cores, [cluster] needs memory = "{gigabytes:g}GB" '
        f'and walltime = "{walltime}".'
        + " Subjects that were lost may need more."
        * any(own.lost for own in subjects.values())
    )
