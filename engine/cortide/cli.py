"""The cortide command. Exit status: 0 done, 1 some recordings failed, 2 the input was refused."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from cortide_atlases.errors import InputError

app = App(
    name="cortide",
    help="MEG/EEG source imaging, stimulus coherence and group statistics.",
    help_format="plaintext",
    result_action="return_value",
)


@app.command
def init(data: Path, /, *, output: Path = Path("study.toml")) -> int:
    """Look at a folder of recordings, BIDS or not, and write a study file that runs.

    Parameters
    ----------
    data
        The folder, or one recording.
    output
        The study file to write.
    """
    from cortide.study.starter import write_starter

    write_starter(data, output)
    print(f"Wrote {output}. Edit it, then: cortide check {output}")
    return 0


@app.command
def check(study: Path, /) -> int:
    """Report every problem that settings, headers and events show, and estimate memory and disk."""
    from cortide.study.inspection import check_study, describe

    found = check_study(study)
    for label, findings in (("Warning", found.warnings), ("Problem", found.problems)):
        for text in describe(findings):
            print(f"{label}: {text}", file=sys.stderr)
    print(f"{found.summary} {len(found.problems) or 'No'} problem(s) found.".strip())
    return 2 if found.problems else 0


@app.command
def status(study: Path, /) -> int:
    """Show which subjects are done, waiting and failed."""
    from cortide.study.inspection import study_status

    states = study_status(study)
    for state in ("done", "waiting", "failed"):
        names = [name for name, (own, _) in states.items() if own == state]
        print(f"{state}: {len(names)}" + f" ({', '.join(names)})" * bool(names))
    for name, (_, reasons) in states.items():
        if reasons:
            print(f"  {name}: {reasons}")
    return 0


@app.command
def run(
    study: Path,
    /,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    subject: Annotated[list[str] | None, Parameter(negative="")] = None,
    number: Annotated[list[int] | None, Parameter(negative="")] = None,
) -> int:
    """Run a study, and write its tables, figures and report.

    Parameters
    ----------
    study
        The study file (TOML).
    workers
        How many subjects to analyse at once. Local workers share the cores.
    scheduler
        local, slurm, pbs, sge, or the address of a running dask scheduler.
    subject
        Analyse only this subject, for a job array. A later plain run does the group step.
    number
        The same, by its place in the list of subjects, from 1.
    """
    from cortide.study import runner

    if subject or number:
        outcomes = runner.run_subjects(study, subject or [], number or [])
        for outcome in outcomes:
            print(f"Subject {outcome.subject}: {'failed' if outcome.failures else 'done'}")
            for path, reason in outcome.failures.items():
                print(f"Failed: {path}: {reason}", file=sys.stderr)
        return int(any(outcome.failures for outcome in outcomes))
    results = runner.run(study, workers=workers, scheduler=scheduler)
    if results.manifest["settings"]["report"]["simulated"]:
        print("These data are simulated.")
    for finding in results.manifest["findings"]:
        print(finding)
    for warning in results.manifest["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    for failure in results.failed:
        print("Failed: subject {subject}, {file}: {reason}".format(**failure), file=sys.stderr)
    print(f"Report: {results.folder / 'report.html'}")
    return 1 if results.failed else 0


@app.command
def demo(folder: Path = Path("cortide-demo"), /, *, workers: int = 1) -> int:
    """Simulate a small EEG study with a known answer, and run it.

    Parameters
    ----------
    folder
        Where to put the recordings, the study file and the results.
    workers
        How many subjects to analyse at once.
    """
    from cortide.study.demo import write_demo

    print(f"Simulating a study in {folder}", file=sys.stderr)
    return run(write_demo(folder), workers=workers)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):  # a batch job may have an ASCII locale
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        code = app(arguments, exit_on_error=False)
    except CycloptsError:  # it has printed its own message
        code = 2
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        code = 2
    except OSError as error:
        print(f"Error: {error}. Check space and permissions, then run again.", file=sys.stderr)
        code = 1
    except KeyboardInterrupt:
        print("Stopped. Finished subjects are kept: run again to go on.", file=sys.stderr)
        code = 130
    sys.exit(code or 0)
