"""The cortide command. Exit status: 0 done, 1 some recordings failed, 2 the input was refused."""

import json
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from cortide.jobs.forks import allow_forks
from cortide.jobs.signals import Stopped, stoppable
from cortide.wording import counted
from cortide_runtime.errors import InputError, Lost
from cortide_runtime.imports import importing

_USUAL_VARIANTS = 24

app = App(
    name="cortide",
    help="MEG/EEG source imaging, stimulus coherence and group statistics.",
    help_format="plaintext",
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)


@app.command
def init(data: Path, /, *, output: Path = Path("study.toml"), kind: str | None = None) -> int:
    """Look at a folder of recordings, BIDS or not, and write a study file that runs.

    Parameters
    ----------
    data
        The folder, or one recording.
    output
        The study file to write.
    kind
        rest, trials, averages or tagging, if the recordings are not to tell.
    """
    from cortide.study.init import write_starter

    print("\n".join(write_starter(data, output, kind)))
    print(f"Wrote {output}. Edit it, then: cortide check {output}")
    return 0


@app.command
def check(study: Path, /) -> int:
    """Report every problem that settings, headers and events show, and estimate memory and disk."""
    from cortide.study.check import check_study, describe

    found = check_study(study)
    for label, findings in (("Warning", found.warnings), ("Problem", found.problems)):
        for text in describe(findings):
            print(f"{label}: {text}", file=sys.stderr)
    for condition, events in found.matched.items():
        print(f"The condition {condition} takes the events {events}.")
    problems = counted(len(found.problems), "problem") if found.problems else "No problems"
    print(f"{found.summary} {problems} found.".strip())
    return 2 if found.problems else 0


@app.command
def status(study: Path, /) -> int:
    """Show progress and failures, what the next run would do, and what to ask the queue for."""
    from cortide.study.status import describe_status, study_status

    print(*describe_status(study_status(study)), sep="\n")
    return 0


@app.command
def clean(study: Path, /, *, shared: Annotated[bool, Parameter(negative="")] = False) -> int:
    """Remove from the store what the study does not use. It is safe beside a running job.

    Parameters
    ----------
    study
        The study file (TOML).
    shared
        Clean a store that other studies may use, and remove their work too.
    """
    from cortide.study.clean import clean_store

    store, swept = clean_store(study, shared=shared)
    print(
        f"{store.folder}: removed {swept.removed} unused entries ({swept.freed / 1e6:.1f} MB), "
        f"and kept {swept.kept}."
    )
    if swept.spared:
        print(f"{swept.spared} more were left, as a run that is under way may need them.")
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
    from cortide.study.results.receipt import unchanged_output

    if subject or number:
        from cortide.study.run import run_subjects

        return _summarise_subjects(run_subjects(study, subject or [], number or []))
    if not (folder := unchanged_output(study, [workers, scheduler])):
        with importing():
            from cortide.study.run import run_study

        folder = run_study(study, workers, scheduler, True, None)
    return _summarise(folder, json.loads((folder / "manifest.json").read_text("utf-8")))


@app.command
def submit(
    study: Path,
    /,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    vary: Annotated[bool, Parameter(negative="")] = False,
    count: int | None = None,
) -> int:
    """Put a study in the cluster's queue, and return. Follow it with `cortide status`.

    Parameters
    ----------
    study
        The study file (TOML).
    workers
        At most so many subjects at once.
    scheduler
        slurm, pbs or sge.
    vary
        Submit `cortide vary` instead of the run.
    count
        With vary, at most so many variants.
    """
    from cortide.study.submit import submit_study

    if count is not None and not (vary and count > 1):
        raise InputError("--count is the number of variants, from 2, and goes with --vary.")
    n_variants = (count or _USUAL_VARIANTS) if vary else 0
    submission = submit_study(study, workers=workers, scheduler=scheduler, n_variants=n_variants)
    for step, jobs in submission.jobs.items():
        tasks = f" ({len(submission.steps[step])} tasks)" if step in submission.steps else ""
        print(f"Submitted {step}{tasks}: job {', '.join(jobs)}")
    print(f"Logs: {submission.folder}\nFollow it with: cortide status {study}")
    return 0


@app.command(show=False)
def job(trace: Path, /) -> int:
    """What the scripts of `cortide submit` call. It is not for users."""
    from cortide.study.job import run_job
    from cortide.study.vary import Varied

    done = run_job(trace)
    if isinstance(done, list):
        return _summarise_subjects(done)
    if isinstance(done, Varied):
        return _summarise_variants(done)
    return _summarise(done.folder, done.manifest)


def _summarise_subjects(outcomes: list[Any]) -> int:
    for outcome in outcomes:
        print(f"Subject {outcome.subject}: {'failed' if outcome.failures else 'done'}")
        for path, reason in outcome.failures.items():
            print(f"Failed: {path}: {reason}", file=sys.stderr)
    return int(any(outcome.failures for outcome in outcomes))


def _summarise(folder: Path, manifest: dict[str, Any]) -> int:
    if manifest["settings"]["report"]["simulated"]:
        print("These data are simulated.")
    for finding in manifest["findings"]:
        print(finding)
    for warning in manifest["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    for failure in manifest["failed"]:
        print("Failed: subject {subject}, {file}: {reason}".format(**failure), file=sys.stderr)
    print(f"Report: {folder / 'report.html'}")
    return 1 if manifest["failed"] else 0


@app.command
def sham(
    study: Path, /, *, count: int = 100, workers: int | None = None, scheduler: str | None = None
) -> int:
    """Count how often a study's tests fire on its own data, with the effects taken out.

    Parameters
    ----------
    study
        The study file (TOML).
    count
        How many shams of each test.
    workers
        How many subjects or shams to work on at once.
    scheduler
        local, slurm, pbs, sge, or the address of a running dask scheduler.
    """
    from cortide.study.report.shams import LIMITS
    from cortide.study.sham import run_shams

    found = run_shams(study, count, workers=workers, scheduler=scheduler)
    for name, rate in found.rates.items():
        print(f"{name}: {rate}")
    for name, reason in found.refused.items():
        print(f"{name}: cannot be shammed: {reason.rstrip('.')}.")
    for path, reason in found.failures.items():
        print(f"Failed: {path}: {reason}", file=sys.stderr)
    print(LIMITS + f"\nTables and figure: {found.folder}" * bool(found.rates))
    return 1 if found.failures else 0


@app.command
def vary(
    study: Path,
    /,
    *,
    count: int = _USUAL_VARIANTS,
    workers: int | None = None,
    scheduler: str | None = None,
) -> int:
    """Run a study's tests under other reasonable settings, and say which findings hold.

    Parameters
    ----------
    study
        The study file (TOML). Its table [variants] lists the settings to try.
    count
        At most so many variants. If the crossings are more, a balanced sample is run.
    workers
        How many subjects or variants to work on at once.
    scheduler
        local, slurm, pbs, sge, or the address of a running dask scheduler.
    """
    with importing():
        from cortide.study.vary import vary_study

    return _summarise_variants(vary_study(study, count, workers=workers, scheduler=scheduler))


def _summarise_variants(varied: Any) -> int:
    if varied.is_simulated:
        print("These data are simulated.")
    print(*varied.findings, sep="\n")
    for label, texts in (("Warning", varied.warnings), ("Failed", varied.faults)):
        for text in texts:
            print(f"{label}: {text}", file=sys.stderr)
    print(f"Report: {varied.folder / 'report.html'}")
    return 1 if varied.faults else 0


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


Several = Parameter(negative="", consume_multiple=True)


@app.command
def view(results: Path, /, *, html: Path | None = None) -> int:
    """Explore a study's results: its maps, their subjects, courses and connections.

    Parameters
    ----------
    results
        The study's output folder.
    html
        Write a page that opens offline, instead of opening a window.
    """
    from cortide.study.view import view as viewer_of

    viewer = viewer_of(results)
    if html is None:
        viewer.show()
    else:
        verb = "Replaced" if html.exists() else "Wrote"
        viewer.save(html)
        print(f"{verb} {html}")
    return 0


@app.command
def render(
    results: Path,
    name: str,
    /,
    *,
    output: Path | None = None,
    plot: str | None = None,
    where: Annotated[list[str] | None, Several] = None,
    width: int | None = None,
    height: int | None = None,
    views: Annotated[list[str] | None, Several] = None,
    surface: str | None = None,
    limits: tuple[float, float] | None = None,
    threshold: float | None = None,
    sensors: str | None = None,
    at: Annotated[list[float] | None, Several] = None,
    over: str | None = None,
    frames: int | None = None,
    fps: float | None = None,
    renderer: str | None = None,
) -> int:
    """Write a picture, a film or a 3D scene of one of a study's results.

    Parameters
    ----------
    results
        The study's output folder.
    name
        A measure, a test, or a figure of the study file.
    output
        By default NAME.png. Pictures are .png, .tif, .jpg, .pdf or .svg; films .mp4 or .gif;
        scenes .vtk for ParaView, or .gltf for Blender.
    plot
        waveforms, butterfly, scalp, brain, strip, film or matrix.
    where
        Such as condition=open time=0.1,0.2.
    width
        In pixels.
    height
        In pixels. By default it follows from the width.
    views
        Such as "left lateral" dorsal, or an azimuth and an elevation such as 330,20.
    surface
        inflated, white, pial or glass.
    limits
        The ends of the colour bar or the axis, in the unit that it shows.
    threshold
        Smaller absolute values are not coloured.
    sensors
        eeg, mag or grad, for scalp maps of several types.
    at
        A strip's times in seconds, or its frequencies.
    over
        What changes in a film: time, frequency, or a turn of the head (turn).
    frames
        At most so many.
    fps
        Frames a second.
    renderer
        auto, pyvista or builtin.
    """
    from cortide.study.render import parsed_views, parsed_where, render_result

    options: dict[str, Any] = {
        "where": where and parsed_where(where),
        "views": views and parsed_views(views),
        "surface": surface,
        "limits": limits,
        "threshold": threshold,
        "sensors": sensors,
        "at": at,
        "over": over,
        "frames": frames,
        "fps": fps,
        "renderer": renderer,
    }
    given = {key: value for key, value in options.items() if value is not None}
    print(f"Wrote {render_result(results, name, output, plot, (width, height), given)}")
    return 0


@app.command
def compare(
    study: Path | None = None,
    *,
    layout: str | None = None,
    recording: Path | None = None,
    montage: str | None = None,
    background: Annotated[bool, Parameter(negative="")] = False,
    connectivity: Annotated[bool, Parameter(negative="")] = False,
    solver: Annotated[list[str] | None, Several] = None,
    scenario: Annotated[list[str] | None, Several] = None,
    snr: Annotated[list[float] | None, Several] = None,
    trials: int | None = None,
    matched: Annotated[bool, Parameter(negative="")] = False,
    head: Path | None = None,
    channel_errors: Annotated[bool, Parameter(negative="")] = False,
    truth: Annotated[list[float] | None, Several] = None,
    forward: Path | None = None,
    span: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
    quick: Annotated[bool, Parameter(negative="")] = False,
    seed: int = 0,
    output: Path = Path("cortide-comparison"),
    cache: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Path | None = None,
) -> int:
    """Score inverse solvers on simulated sources, as your sensors see them.

    Parameters
    ----------
    study
        A study file. Its sensors are used, and the solvers are ranked on its data too.
    layout
        eeg32, eeg64 (the default), eeg128, meg306 or meg306+eeg64.
    recording
        Use this recording's sensors instead.
    montage
        Electrode positions for that recording, by name or file.
    background
        Take the noise from that recording.
    connectivity
        Score pipelines on delayed interactions between parcels, and recommend one.
    solver
        Names, all (the default), or your own as FILE.py:FUNCTION.
    scenario
        Any of focal, several, patch, deep, correlated and steady-state.
    snr
        Levels in dB at the sensors; inf for no noise.
    trials
        How many for each scenario and level.
    matched
        Simulate with the very model that is inverted.
    head
        Simulate in this FreeSurfer subject's folder, and invert in the template.
    channel_errors
        Simulate gains that are off, and channels that fit no source.
    truth
        Simulate nothing: the recording's source is at this x y z, in MNI mm.
    forward
        With truth, this -fwd.fif file. The position is then in its head frame.
    span
        With truth, the start and end of the source's activity, in seconds.
    band
        With truth, its frequencies.
    quick
        Few trials on a coarse grid.
    seed
        The same seed gives the same table.
    output
        The folder for the tables and the report.
    cache
        The store of finished work.
    workers
        One for each core, up to four, unless a cluster is given.
    scheduler
        local, slurm, pbs, sge, or the address of a running dask scheduler.
    cluster
        A TOML file, such as a study's, whose cluster table is used.
    """
    from cortide.comparison import run as comparing
    from cortide.comparison.reliability import solvers_in_words
    from cortide.study.settings.reading import read_toml
    from cortide_runtime.threads import granted_cores

    place = (
        {"workers": min(granted_cores(), 4)}
        if cluster is None
        else read_toml(cluster).get("cluster")
    )
    if not isinstance(place, dict):
        raise InputError(f"{cluster} has no [cluster] table. Add one, or leave --cluster out.")
    reliability = None
    if study is not None:
        from cortide.study.vary import rank_solvers

        if connectivity or truth is not None:
            raise InputError(
                "A study goes with localisation. Leave out --connectivity and --truth."
            )
        reliability, ranked = rank_solvers(
            study, solver or ["all"], workers=workers, scheduler=scheduler
        )
        if layout is None and recording is None:
            recording = ranked.subjects[0].sources[0].path
            montage = montage or ranked.study.preprocess.montage
    result = comparing.compare(
        layout,
        recording=recording,
        montage=montage,
        background=background,
        connectivity=connectivity,
        solvers=solver or ["all"],
        scenarios=scenario or comparing.SCENARIOS,
        snrs=snr,
        trials=trials,
        matched=matched,
        head=head,
        channel_errors=channel_errors,
        truth=truth,
        forward=forward,
        span=span,
        band=band,
        quick=quick,
        seed=seed,
        output=output,
        cache=cache,
        workers=workers,
        scheduler=scheduler,
        cluster=place,
        reliability=reliability,
    )
    if connectivity:
        print(f"# From simulated data. Report: {result.folder / 'report.html'}")
        print(result.recommendation, end="")
        return 0
    if truth is not None:
        print(result.summary.round(1).to_string(index=False))
        print(f"Distances are in mm. Report: {result.folder / 'report.html'}")
        return 0
    errors = (
        result.table.groupby(["solver", "scenario"], sort=False).error.mean().unstack(sort=False)
    )
    print(f"Mean localisation error in mm, on simulated data:\n{errors.round(1).to_string()}")
    for sentence in () if reliability is None else solvers_in_words(reliability):
        print(sentence)
    failed = result.table[result.table.status != "done"]
    for name, reasons in failed.groupby("solver").reason:
        print(
            f"Failed: {name} in {counted(len(reasons), 'trial')}: {reasons.iloc[0]}",
            file=sys.stderr,
        )
    print(f"Report: {result.folder / 'report.html'}")
    return int(len(failed) > 0)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):  # a batch job may have an ASCII locale
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    # Idle BLAS threads would spin on the cores that our own kernels' threads need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    if arguments is None:  # the process is our own
        allow_forks()
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        with stoppable():
            code = app(arguments, exit_on_error=False)
    except CycloptsError:  # it has printed its own message
        code = 2
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        code = 2
    except Lost as error:
        print(f"Error: A piece of work was given up. {error}", file=sys.stderr)
        code = 1
    except OSError as error:
        print(f"Error: {error}. Check space and permissions, then run again.", file=sys.stderr)
        code = 1
    except KeyboardInterrupt as stop:
        print("Stopped. Finished work is kept: run again to go on.", file=sys.stderr)
        code = 128 + stop.args[0] if isinstance(stop, Stopped) else 130
    sys.exit(code or 0)
