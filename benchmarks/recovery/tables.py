"""Set out the measured cells, and say which limits they miss."""

import numpy as np
import pandas as pd

from calibration.measuring import LIMIT, STRICT_LIMIT, markdown
from recovery.effects import SNRS
from recovery.nuisances import CAUSED_BY

TOLERANCE, CAUTION_LIMIT = 0.2, 0.1
_DESIGNS = ["pairs", "groups"]


def _recovery_misses(name, rows):
    """Of one measure's rows, a row for each SNR and factor."""
    missed = []
    for snr, sizes in rows.groupby("snr"):
        small, large = (row for _, row in sizes.sort_values("factor").iterrows())
        faults = {
            f"{design}: sign or growth": not small[design] / small.planted > 0
            or not abs(small[design]) < large[design] * np.sign(large.planted)
            for design in _DESIGNS
        }
        faults["groups against pairs"] = not all(
            abs(row.groups / row.alike - 1) <= TOLERANCE for row in (small, large)
        )
        for design in _DESIGNS if snr == max(SNRS) else ():
            faults[f"{design}: size"] = not all(
                abs(row[design] / row.planted - 1) <= TOLERANCE for row in (small, large)
            )
        missed += [f"{name}, {snr} dB, {fault}" for fault, holds in faults.items() if holds]
    return missed


def _percent(share):
    return f"{100 * share:.0f}" if np.isfinite(share) else "none"


def report_recovery(rows, cells):
    """Prints the larger factor's cells. Limits hold for the default settings alone."""
    larger = rows[rows["factor"] == rows.groupby("cell")["factor"].transform("max")]
    entries = [
        f"{_percent(row.pairs / row.planted)} / {_percent(row.groups / row.planted)}"
        + (
            f" ({_percent(row.alike / row.planted)})"
            if row.alike != row.pairs and np.isfinite(row.alike)
            else ""
        )
        for row in larger.itertuples()
    ]
    table = larger.assign(entry=entries).pivot(index="cell", columns="snr", values="entry")
    table = table.loc[[name for name in cells if name in table.index]]
    print(
        "\n## Recovery\n\n" + markdown(table.rename(columns="{} dB".format).rename_axis("measure"))
    )
    by_default = rows[[not cells[name].solver for name in rows["cell"]]]
    return [
        miss for name, own in by_default.groupby("cell") for miss in _recovery_misses(name, own)
    ]


def over_the_limit(rows):
    return rows[(rows["unexplained"] > LIMIT) & ~rows["excused"]]


def _nuisance_entry(row):
    if np.isnan(row.fired):
        return "none"
    if row.excused:
        return f"({100 * row.fired:.0f})"
    entry = f"{100 * row.fired:.0f}"
    if row.fired > LIMIT and row.unexplained < row.fired:
        entry += f" c {100 * row.unexplained:.0f}"
    return entry + (f" → {100 * row.again:.1f}" if np.isfinite(row.again) else "")


def report_nuisances(rows, cells):
    rows = rows.assign(entry=[_nuisance_entry(row) for row in rows.itertuples()])
    both = rows.sort_values("design", ascending=False).groupby(["cell", "nuisance"])["entry"]
    table = both.agg(" / ".join).unstack()[rows["nuisance"].unique()]
    table = table.loc[[name for name in cells if name in table.index]]
    print("\n## Nuisances\n\n" + markdown(table.rename_axis("measure")))
    over = over_the_limit(rows)
    missed = over[~(over["again"] <= STRICT_LIMIT)]
    faults = {"fires": missed, "too few values to test": rows[rows["fired"].isna()]}
    return [
        f"{row.cell}, {row.nuisance}, {row.design}: {fault}"
        for fault, found in faults.items()
        for row in found.itertuples()
    ]


def report_cautions(nuisances, recoveries):
    """How often each kind appears without its cause."""
    said = recoveries.filter(regex="(pairs|groups) cautions").to_numpy().ravel()
    table = pd.DataFrame(index=pd.Index(CAUSED_BY, name="caution"))
    for kind, causes in CAUSED_BY.items():
        if len(nuisances):
            others = nuisances[~nuisances["nuisance"].isin(causes)]
            rates = others.groupby("nuisance")[kind].mean()
            table.loc[kind, "with the worst other nuisance"] = rates.max()
        if len(said):
            table.loc[kind, "with a true effect"] = np.mean([kind in x.split(", ") for x in said])
    print("\n## Cautions without their cause\n\n" + markdown(table.map(lambda x: f"{100 * x:.1f}")))
    return [f"the caution {kind}" for kind in table.index[(table > CAUTION_LIMIT).any(axis=1)]]
