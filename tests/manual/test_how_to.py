"""Each how-to page's own study runs on the real recordings, and gives the page's numbers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import manual_pages
from factories import status_of


@pytest.fixture
def follow(beside_the_data):
    """Do what a page says. Gives its text, and a reader of the tables that its study wrote."""

    def follow(name, edit=lambda study: study):
        manual_pages.follow(f"how-to/{name}.md", edit)
        page = manual_pages.text_of(f"how-to/{name}.md")
        return page, lambda table: pd.read_csv(f"results/{table}.tsv", sep="\t")

    return follow


def largest(table, column="value"):
    return table.loc[table[column].idxmax()]


def test_resting_connectivity(follow):
    page, read = follow("connectivity")
    power, pairs = read("contrasts/power_change"), read("contrasts/odd_vs_even")
    assert f"leaves {len(power)} parcels and {len(pairs)} pairs" in page

    groups = largest(read("contrasts/odd_vs_even.clusters"), "size")
    assert groups["mass"] < 0
    assert f"| {groups['size']} pairs, weaker in odd, p = {groups['p']:.3f} |" in page

    networks = read("contrasts/closed_vs_open.clusters")
    eyes = largest(networks, "size")
    assert eyes["mass"] > 0
    assert eyes["p"] == networks["p"].min()
    assert f"| {eyes['size']} pairs, stronger when closed, p = {eyes['p']:.2f} |" in page

    peak = largest(power, "effect")
    assert "lateraloccipital" in peak["parcel"]
    assert f"| {(power['p_corrected'] <= 0.05).sum()} parcels have a corrected p" in page
    assert f"the largest `effect` is {peak['effect']:.1f} |" in page
    assert f"occipital alpha {np.exp(peak['effect']):.0f}-fold" in page

    for row in read("quality/reliability").query("condition == 'closed'").itertuples():
        cells = f"r = {row.split_half:.2f} | {row.shared:.2f} | {row.icc_whole:.2f}"
        assert f"| `{row.measure}` | {cells} |" in page


def test_the_variants_of_resting_connectivity(follow, full_size):
    if not full_size:
        pytest.skip("It takes minutes. `make calibrate` runs it.")
    page, read = follow("connectivity")
    assert status_of("vary", "study.toml") == 1
    joint = read("variants/all/joint").set_index("test")
    holds = read("variants/power_change").query("finding == 1")["holds"]
    cells = f"Holds in {holds.sum()} of {len(holds)} | {joint['p']['power_change']:.2g}"
    assert f"| `power_change` | {cells} |" in page
    assert holds.all()
    for test in ("odd_vs_even", "closed_vs_open"):
        tables = (read(f"variants/each/{number}/{test}") for number in range(1, 25))
        count = sum(len(significant(table)) > 0 for table in tables)
        assert f"| `{test}` | {count} of 24 | {joint['p'][test]:.2g} |" in page
    assert f"significant {joint['rate_of_picking']['odd_vs_even']:.0%} of the time" in page


def with_a_coarse_head(study):
    """It is solved in far less time, and gives the same numbers to the digits shown."""
    return study.replace("[head]", "[head]\nbem_vertices = 642")


def test_an_evoked_response(follow):
    page, read = follow("evoked", with_a_coarse_head)
    scalp, cortex, late = (read(f"measures/{name}") for name in ("scalp", "cortex", "late"))
    assert f"All {scalp['n_trials'].min()} trials" in page
    assert f"{scalp['channel'].nunique()} EEG" in page

    dip = scalp[scalp["channel"] == "PO8"].nsmallest(1, "value").iloc[0]
    assert f"PO8 falls to {dip['value'] * 1e6:.0f} µV at {dip['time']:.2f} s" in page
    top = largest(scalp)
    assert f"is {top['value'] * 1e6:.0f} µV, at {top['channel']} at {top['time']:.2f} s" in page

    assert f"the median is {cortex['value'][cortex['time'] < 0].median():.1f}." in page
    top = largest(cortex)
    assert f"is in {top['hemisphere']} {top['parcel']} at {top['time']:.2f} s" in page

    top = largest(late)
    assert f"is {top['hemisphere']} {top['parcel']}, at {top['value']:.1f}." in page
    assert f"the weakest parcel has {late['value'].min():.1f} |" in page
    assert f"only {read('quality/leakage')['own_share'].median():.0%} of" in page


def test_frequency_tagging(follow):
    page, read = follow("tagging")
    for rate in (13, 17, 21):
        table, (test,) = read(f"measures/at_{rate}"), read(f"contrasts/tag_{rate}").itertuples()
        assert table["subject"].nunique() == table["channel"].nunique() == 8
        assert set(table["n_trials"]) == {8}
        means = np.exp(np.log(table["value"]).groupby(table["condition"]).mean())
        assert means.idxmax() == f"look_{rate}"
        cells = [f"{snr:.2f}" for snr in means[["rest", "look_13", "look_17", "look_21"]]]
        row = " | ".join([f"{rate} Hz", *cells, f"{test.effect:.2f}", f"{test.p:.3f}"])
        assert f"| {row} |" in page.replace("**", "")


def significant(table):
    return table[table["p_corrected"] <= 0.05]


def test_a_resting_study(follow):
    page, read = follow("rest")
    power, slope, coupling = (
        significant(read(f"contrasts/{name}_change")) for name in ("power", "slope", "coupling")
    )
    assert ((power["effect"] > 0) == (power["band"] == "alpha")).all()
    counts, top = power["band"].value_counts(), largest(power, "effect")
    assert f"rises in {counts['alpha']} parcels, most in lh {top['parcel']}, " in page
    assert f"{np.exp(top['effect']):.1f}-fold. It falls for delta in {counts['delta']} " in page
    assert f"for gamma in {counts['gamma']} |" in page
    assert f"differs in {len(slope)} parcel, at p = {slope['p_corrected'].min():.3f}." in page
    assert (coupling["effect"] > 0).all()
    assert (
        f"in {len(coupling)} pairs of networks, all in {', '.join({*coupling['band']})} |" in page
    )


def test_a_difference_wave(follow):
    """The other channels' waveforms would be three million rows to write."""
    only = 'time_course = true, channels = ["Cz", "CPz", "Pz"]'
    page, read = follow("difference-wave", lambda study: study.replace("time_course = true", only))
    wanted = "condition == 'N400' and channel in ['Cz', 'CPz', 'Pz'] and 0.4 <= time <= 0.6"
    means = 1e6 * read("measures/scalp").query(wanted).groupby("subject")["value"].mean()
    assert f"is {means.mean():.1f} µV, with t = {means.mean() / means.sem():.1f} |" in page
    cluster = largest(read("contrasts/wave.clusters"), "size")
    assert cluster["mass"] < 0
    span = f"from {cluster['time_from']:.2f} to {cluster['time_to']:.2f} s"
    assert f"{span}, with p = {cluster['p']:.3f} |" in page
    findings = read("contrasts/source.findings")
    sizes = (findings["confidence_region"].str.count(",") + 1).astype(str)
    assert f"in {' and '.join(findings['area'])}, whose regions hold {' and '.join(sizes)} " in page


def test_an_oddball_response(follow):
    """The page's table is of its first study. Its second, written by hand, runs after that."""
    tables = []

    def edit(study):
        if Path("results").exists():
            tables.append(pd.read_csv("results/measures/oddball.tsv", sep="\t"))
        return re.sub("tag_cortex = .*", "", study)

    page, read = follow("oddball", edit)
    assert largest(read("measures/oddball"))["condition"] == "periodic"
    for condition, table in tables[0].groupby("condition"):
        rows = table.nlargest(3, "value").itertuples()
        top = (f"{row.channel} {1e6 * row.value:.1f} µV" for row in rows)
        assert f"| {condition} | {', '.join(top)} | {table['z'].max():.1f} |" in page


def test_a_continuous_stimulus(follow):
    page, read = follow("tracking")
    response, coherence = (read(f"measures/{name}") for name in ("tracking", "coherence"))
    at_oz = response[response["channel"] == "Oz"].sort_values("value")
    dip, peak = at_oz.iloc[0], at_oz.iloc[-1]
    assert f"dips at {1e3 * dip['time']:.0f} ms and peaks at {1e3 * peak['time']:.0f} ms" in page
    assert (
        f"r = {peak['r']:.2f} from their own sequence, and {abs(peak['r_mismatched']):.2f} " in page
    )
    front = response[response["channel"] == "Fpz"].iloc[0]
    assert f"`r` is {front['r']:.2f} and `r_mismatched` {front['r_mismatched']:.2f}." in page
    (row,) = coherence[coherence["channel"] == "Oz"].itertuples()
    assert f"is {row.value:.2f}, with a delay of {1e3 * row.delay:.0f} ms" in page


def test_groups(follow):
    page, read = follow("groups")
    assert "neither test has a significant parcel" in page
    for test in ("patients", "ageing"):
        assert read(f"contrasts/{test}")["p_corrected"].min() > 0.05


def test_one_subject(follow):
    page, read = follow("one-subject")
    table = read("contrasts/hands")
    assert list(table["channel"]) == ["C3", "C4"]
    for row in table.itertuples():
        assert f"| {row.channel} | {row.effect:.2f} | {row.p_corrected:.3f} |" in page


def test_cleaning(follow):
    _, read = follow("cleaning")
    channels, spans = (
        read(f"quality/{name}").query("subject == 2") for name in ("channels", "spans")
    )
    assert "Fp2" in {*channels["channel"]}
    assert "T7" not in {*channels["channel"]}
    assert ((spans["start"] <= 40) & (spans["stop"] >= 45)).any()
    assert spans["start"].min() >= 10


def test_decoding(follow):
    follow("decoding")
    script, _ = manual_pages.blocks_of("how-to/decoding.md")
    assert len(script.code.splitlines()) < 20
