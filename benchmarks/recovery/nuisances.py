"""Nuisance: the sides differ only in something that is not the effect."""

import tempfile
import zlib
from collections import Counter
from pathlib import Path

import numpy as np

from calibration.draws import ALPHA, PAIRED, tested_p
from calibration.grounds import end_parcels
from calibration.pool import analysed, caught
from cortide.study.group.cautions import correlated_sources, ends_in_question
from cortide.study.group.joining import facts_of
from cortide.study.results.layout import pair_ends
from recovery import planting
from recovery.cells import sides, write_study

# The cautions that name each nuisance.
NAMED_BY = {
    "other band": {"other band", "background"},
    "alpha": {"other band", "background", "power"},
    "lost": {"lost channels"},
    "interpolated": {"rank"},
    "components": {"rank"},
    "drift": {"drift"},
}
# For each kind of caution, the nuisances that really change what it speaks of.
CAUSED_BY = {
    "lost channels": {"lost"},
    "rank": {"interpolated", "components"},
    "drift": {"drift", "components"},  # the eyes' components are slow
    "other band": {"other band", "alpha", "drift", "components"},
    "background": {"other band", "alpha", "gain", "drift", "components"},
    "power": {"alpha", "gain", "components", "interpolated", "lost"},
    "correlated": set(),
}
_SNR = 10 ** (-10 / 20)  # of what both sides have; a cortical wave needs more to be declared
_ASKED_FOR_CAUTIONS = 50  # of the studies that did not fire


def is_excused(cell, nuisance):
    """Gain changes an amplitude. More alpha changes what is measured at 10 Hz, unless that is the
    size of an average."""
    measure = cell.measure
    if nuisance == "gain":
        return measure.is_amplitude or measure.holds_noise
    named = measure.frequencies()
    return nuisance == "alpha" and not measure.holds_noise and min(named) <= 10 <= max(named)


def _signal(person, generator, waves):
    if waves:
        return planting.cortical_wave(person, generator, 1)
    plants = planting.response, planting.link, planting.scalp_wave
    return _SNR * sum(plant(person, generator, 1) for plant in plants)


def _write(folder, design, nuisance, people, seed, waves):
    """Each recording is in the pool twice, so that chance alone decides which side gets what: as
    pairs with its halves exchanged, and as groups with and without the nuisance."""
    lost = planting.lost_channels(seed)
    for person in people:
        generator = np.random.default_rng([seed, person, 2])
        plain = [
            noise + planting.level(person) * _signal(person, generator, waves)
            for noise in planting.halves(person, seed)
        ]
        changed = [planting.NUISANCES[nuisance](half, person, generator, lost) for half in plain]
        files = {f"0x{person:02d}x0_all": changed[0], f"1x{person:02d}x0_all": (plain[0], [])}
        if design == "pairs":
            files = {f"0x{person:02d}x{half}_changed": changed[half] for half in (0, 1)}
            files |= {f"0x{person:02d}x{half}_plain": (plain[1 - half], []) for half in (0, 1)}
        for name, (trials, bads) in files.items():
            planting.save(folder / f"{name}-epo.fif", trials, bads)


def _studies(subjects, design, generator):
    """Rows of the pool, without end. No recording is in a study twice."""
    group, person, half = np.array([name.split("x") for name in subjects], int).T
    kinds = half if design == "pairs" else group
    row_of = {key: row for row, key in enumerate(zip(person, kinds, strict=True))}
    while True:
        people = generator.permutation(np.unique(person))
        if design == "pairs":
            wanted = zip(people[:PAIRED], generator.integers(2, size=PAIRED), strict=False)
        else:
            wanted = zip(people, np.arange(len(people)) % 2, strict=True)
        yield np.sort([row_of[key] for key in wanted if key in row_of])


def _rates(tester, grounds, name, design, nuisance, count, generator):
    call, measure = caught(tester, name, grounds[name]), tester.study.tests[name].measure
    confounds = tester.confounds(name, grounds[name], tester.scratch)
    facts, dataset = facts_of(measure, tester.outcomes, tester.store), tester.plain[measure]
    pairs = pair_ends(dataset) if "pair" in dataset.dims else None
    in_confounds = np.array([confounds.subjects.index(subject) for subject in call.subjects])
    fired = unexplained = 0
    cautions = Counter()
    for number, rows in zip(range(count), _studies(call.subjects, design, generator), strict=False):
        p = tested_p(call, rows, call.values[rows], generator)
        fires = bool((p <= ALPHA).any())
        if not fires and number >= _ASKED_FOR_CAUTIONS:
            continue
        ends = () if pairs is None else ends_in_question(pairs, p, ALPHA)
        kinds = set(confounds.of_subjects(in_confounds[rows]).cautions(ends))
        if correlated_sources({call.subjects[row]: facts[call.subjects[row]] for row in rows}):
            kinds.add("correlated")
        fired += fires
        unexplained += fires and not kinds & NAMED_BY.get(nuisance, set())
        cautions.update(kinds if number < _ASKED_FOR_CAUTIONS else ())
    shares = {kind: cautions[kind] / _ASKED_FOR_CAUTIONS for kind in CAUSED_BY}
    return {"fired": fired / count, "unexplained": unexplained / count} | shares


def _placed(cell):
    """Connectivity is between four seeds and four targets, which include the link's."""
    if cell.plant != "link":
        return cell.settings
    ends = list(end_parcels().hemisphere + " " + end_parcels().parcel)
    others = [name for name in ends if name not in (planting.SEED, planting.TARGET)][::4]
    seeds, targets = [planting.SEED, *others[::2]], [planting.TARGET, *others[1::2]]
    return cell.settings | {"seeds": seeds, "targets": targets}


def measure_nuisance(nuisance, design, cells, count, seed):
    """A row for each cell, from so many studies."""
    waves = any(cell.plant == "cortical wave" for cell in cells.values())
    people = range(seed % 2, planting.RECORDINGS, 2) if waves else range(planting.RECORDINGS)
    measures = {name: _placed(cell) for name, cell in cells.items()}
    tests = {
        f"{name} test": sides(design) | {"measure": name, "where": cell.where}
        for name, cell in cells.items()
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder), design, nuisance, people, seed, waves)
        path = write_study(Path(folder, "study.toml"), design, measures, tests, waves=waves)
        with analysed(path) as run:
            for name, cell in cells.items():
                key = {"cell": name, "nuisance": nuisance, "design": design}
                generator = np.random.default_rng([seed, zlib.crc32(repr(key).encode())])
                rates = _rates(*run, f"{name} test", design, nuisance, count, generator)
                rows.append(key | {"excused": is_excused(cell, nuisance)} | rates)
    return rows
