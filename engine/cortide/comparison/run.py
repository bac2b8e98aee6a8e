"""Run a comparison of solvers, with a store and a cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from cortide.comparison.contest import contest
from cortide.comparison.entrants import ENTRANTS, NAMED_ENTRANTS, UserSolver, from_function
from cortide.comparison.known_source import KnownSource, compare_on_known_source
from cortide.comparison.networks.run import compare_pipelines, linear_solvers
from cortide.comparison.report import comparison_report
from cortide.comparison.resolution import resolution
from cortide.comparison.result import FORMAT_VERSION, Comparison, write_comparison
from cortide.comparison.rig import Setup, build_rig, read_sensors
from cortide.comparison.scenarios import SCENARIOS, make_trial
from cortide.comparison.summary import COLUMNS, paired_differences, summarise
from cortide.inverse.own import own_code
from cortide.inverse.solvers import SOLVERS, make_inverse
from cortide.jobs.cluster import Cluster, cluster_with
from cortide.jobs.datasets import pack, unpack
from cortide.jobs.executor import Call, executor, raising
from cortide.jobs.keys import key_of
from cortide.jobs.progress import showing
from cortide.jobs.store import Entry, Store, store_for
from cortide.outputs.folder import OutputFolder
from cortide.recordings.companions import files_of
from cortide.sections import parse
from cortide_atlases.atlas import load_atlas
from cortide_forward.anatomy import find_subject
from cortide_runtime.errors import InputError, check_choice, listing, warn
from cortide_runtime.messages import collecting
from cortide_runtime.plugins import SOLVERS_GROUP, installed, names_a_file
from cortide_runtime.watching import file_digest

_LABELS = ("solver", "scenario", "snr", "trial", "x", "y", "z", "status", "reason")
Solvers = dict[str, UserSolver | str | None]  # None for a built-in one


def _named(solvers: Sequence[str | UserSolver]) -> Solvers:
    named: Solvers = {}
    for given in solvers:
        if isinstance(given, str) and given in (*NAMED_ENTRANTS, "all"):
            named |= dict.fromkeys(ENTRANTS if given == "all" else [given])
            continue
        if names_a_file(given):
            given = str(Path(str(given)).absolute())
        elif not callable(given):
            check_choice("A solver", given, [*NAMED_ENTRANTS, "all", *installed(SOLVERS_GROUP)])
        name = getattr(given, "__name__", "custom") if callable(given) else own_code(given).name
        if name in named or name in NAMED_ENTRANTS:
            raise InputError(f"Two solvers are called {name}. Rename your function.")
        named[name] = given
    return named


def _block(setup: Setup, solvers: Solvers, plan: tuple, traced: bool, store: Store) -> tuple:
    """One scenario at one SNR. One thread, so that neither rounding nor times vary with workers.

    Only built-in solvers are stored, since nothing shows when a user's function has changed.
    """
    keys = {
        name: key_of(asdict(setup), name, plan, traced) for name in solvers if not solvers[name]
    }
    known = {
        name: got.facts for name, key in keys.items() if (got := store.get("comparisons", key))
    }
    waiting = {
        name: partial(from_function, function) if function else NAMED_ENTRANTS[name]
        for name, function in solvers.items()
        if name not in known
    }
    with threadpool_limits(1), collecting() as messages:
        rows = contest(build_rig(setup), waiting, *plan, traced=traced) if waiting else []
    for name in waiting:
        known[name] = [row for row in rows if row["solver"] == name]
        if name in keys and all(row["status"] == "done" for row in known[name]):
            store.put("comparisons", keys[name], Entry(known[name]))
    return [row for name in solvers for row in known[name]], messages.warnings


def _resolution(setup: Setup, method: str, seed: int, store: Store) -> tuple:
    key = key_of(asdict(setup), method, seed)
    if (stored := store.get("resolution", key)) is not None:
        return unpack(stored), []
    with threadpool_limits(1), collecting() as messages:
        rig = build_rig(setup)
        noise = make_trial(rig, "focal", 0, 0, seed).noise_cov
        inverse = make_inverse(
            rig.lead, rig.info, method=method, noise_cov=noise, orientation="fixed"
        )
        found = resolution(inverse, rig.lead, load_atlas())
    store.put("resolution", key, pack(found))
    return found, messages.warnings


def _setup(layout: str | None, recording: Any, quick: bool, **rest: Any) -> Setup:
    if layout and recording:
        raise InputError("Choose between layout and recording.")
    if not recording and (rest["background"] or rest["montage"]):
        raise InputError("A background or a montage needs a recording. Give one.")
    if rest["matched"] and (rest["head"] or rest["channel_errors"]):
        raise InputError(
            "matched simulates without errors. Leave it out, or head and channel_errors."
        )
    if recording:
        rest["recording"] = str(Path(recording).absolute())
    coarse: dict[str, Any] = {"spacing": "ico3", "bem_vertices": 642} if quick else {}
    read_sensors(Setup(layout or "eeg64", **rest))
    files = files_of(Path(recording)) if recording else []
    files += [Path(rest["montage"])] if Path(rest["montage"] or "").is_file() else []
    if rest["head"]:
        rest["head"] = str(folder := Path(rest["head"]).absolute())
        files += [
            path for path in find_subject(folder.parent, folder.name).files() if path.exists()
        ]
    return Setup(layout or "eeg64", digest=" ".join(map(file_digest, files)), **rest, **coarse)


def _free_folder(output: str | PathLike[str]) -> OutputFolder:
    if (Path(output) / "manifest.json").exists():
        raise InputError(f"{output} holds a study's results. Choose another output folder.")
    folder = OutputFolder(Path(output))
    for name in ("comparison.tsv", "report.html"):
        folder.check_free(name)
    return folder


def compare(
    layout: str | None = None,
    *,
    recording: str | PathLike[str] | None = None,
    montage: str | None = None,
    background: bool = False,
    connectivity: bool = False,
    solvers: Sequence[str | UserSolver] = ("all",),
    scenarios: Sequence[str] = SCENARIOS,
    snrs: Sequence[float] | None = None,
    trials: int | None = None,
    matched: bool = False,
    head: str | PathLike[str] | None = None,
    channel_errors: bool = False,
    truth: Any = None,
    forward: mne.Forward | str | PathLike[str] | None = None,
    span: Sequence[float] | None = None,
    band: Sequence[float] | None = None,
    quick: bool = False,
    seed: int = 0,
    output: str | PathLike[str] = "cortide-comparison",
    cache: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Mapping[str, Any] | None = None,
    progress: bool = True,
    reliability: pd.DataFrame | None = None,
) -> Comparison:
    """Score solvers on simulated sources, seen by a built-in layout or a recording's sensors.

    With ``connectivity``, score pipelines on simulated interactions instead. ``head`` is a
    FreeSurfer subject's folder to simulate in, and ``channel_errors`` adds channels that fit no
    source. With ``truth``, nothing is simulated: it is the position in mm, or some positions, of
    the source in the ``recording``, within its ``span`` of seconds and its ``band``. That is in MNI
    space or, with a ``forward`` model, in its head frame. ``reliability`` is the table of solvers
    that `cortide vary` writes, to be shown beside the simulations.
    """
    if reliability is not None and (connectivity or truth is not None):
        raise InputError(
            "Reliability stands beside localisation. Leave out connectivity and truth."
        )
    given: Any = [solvers] if isinstance(solvers, str) else solvers
    if truth is not None:
        simulating = {"layout": layout, "head": head, "snrs": snrs, "trials": trials}
        simulating |= {"connectivity": connectivity, "background": background, "matched": matched}
        if unused := [
            name for name, x in (simulating | {"channel_errors": channel_errors}).items() if x
        ]:
            raise InputError(f"With truth nothing is simulated. Leave out {listing(unused)}.")
        if recording is None:
            raise InputError("truth is the place of a source in a recording. Give that too.")
        known = KnownSource(Path(recording), truth, montage, forward, span, band, quick)
        return compare_on_known_source(known, given, _free_folder(output))
    if not (forward is None and span is None and band is None):
        raise InputError(
            "forward, span and band are for a recording with a known source. Give truth."
        )
    if connectivity and channel_errors:
        raise InputError("channel_errors is for localisation. Leave it out, or connectivity.")
    named = dict.fromkeys(linear_solvers(given)) if connectivity else _named(given)
    if connectivity and tuple(scenarios) != SCENARIOS:
        raise InputError("Scenarios are for localisation. Leave them out, or connectivity.")
    snrs = [0] if connectivity and snrs is None else snrs
    scenarios = list(dict.fromkeys([scenarios] if isinstance(scenarios, str) else scenarios))
    for scenario in scenarios:
        check_choice("A scenario", scenario, SCENARIOS)
    levels = sorted(set(map(float, ((0, 10) if quick else (-10, 0, 10)) if snrs is None else snrs)))
    trials = (3 if quick else 12) if trials is None else trials
    if (
        trials < 1
        or seed < 0
        or not (named and scenarios and levels and all(x > -100 for x in levels))
    ):
        raise InputError(
            "Give a solver, a scenario, an SNR above -100 dB, 1 or "
            "more trials and a seed of 0 or more."
        )
    with collecting():
        errors = {"matched": matched, "head": head, "channel_errors": channel_errors}
        setup = _setup(layout, recording, quick, montage=montage, background=background, **errors)
    place = parse(Cluster, dict(cluster or {}), "cluster", Path.cwd())
    place = cluster_with(place, workers=workers, scheduler=scheduler)
    folder, store = _free_folder(output), store_for(cache, output)
    if connectivity:
        plan = {"connectivity": True, "solvers": list(named), "snrs": levels, "trials": trials}
        return compare_pipelines(setup, plan | {"seed": seed}, place, folder, store, progress)
    calls: list[Call] = [
        (_block, (setup, named, (scenario, snr, trials, seed), snr == levels[-1], store))
        for scenario in scenarios
        for snr in levels
    ]
    n_blocks, linear = len(calls), [n for n in named if n in SOLVERS and not SOLVERS[n].adaptive]
    calls += [(_resolution, (setup, method, seed, store)) for method in linear]
    with executor(place, store.folder) as execute, showing(progress) as shown:
        tick = shown("Comparing", len(calls), 0)
        done, said = zip(*raising(execute(calls, tick)), strict=True)
    table = pd.DataFrame([row for rows in done[:n_blocks] for row in rows])
    table = table.reindex(columns=[*_LABELS, *COLUMNS])
    maps = [found.expand_dims(solver=[n]) for n, found in zip(linear, done[n_blocks:], strict=True)]
    result = Comparison(
        folder.path,
        table,
        summarise(table),
        paired_differences(table),
        xr.concat(maps, "solver") if maps else xr.Dataset(),
    )
    settings = asdict(setup) | {"solvers": list(named), "scenarios": scenarios, "seed": seed}
    settings |= {"snrs": [x if np.isfinite(x) else "inf" for x in levels], "trials": trials}
    warnings = sorted({text for texts in said for text in texts})
    _write(result, settings, warnings, folder, reliability)
    for text in warnings:
        warn(text)
    return result


def _write(
    result: Comparison,
    settings: dict,
    warnings: list[str],
    folder: OutputFolder,
    reliability: pd.DataFrame | None,
) -> None:
    with folder.rewriting(""):
        with folder.writing("resolution.nc") as path:
            stamped = result.resolution.assign_attrs(format_version=FORMAT_VERSION)
            path.write_bytes(stamped.to_netcdf(engine="h5netcdf"))
        report = comparison_report(result, settings, warnings, folder, reliability)
        write_comparison(result, settings, report, folder)
