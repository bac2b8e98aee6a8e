"""What the report and the viewer show is what the tables hold; and a study's own figures."""

import base64
import io
import json
import re

import imageio_ffmpeg
import numpy as np
import pytest
import pyvista
from PIL import Image

import cortide as ct
from browsing import browsing, in_chromium, in_firefox
from cortide.study.settings.figures import KEYWORDS
from factories import driven_epochs, read_tsv, status_of, write_study

STUDY = """
recordings.path = "{subject}-epo.fif"
inverse = { method = "sloreta", snr = 2.5 }
epochs.conditions = { on = ["1"], off = ["2"] }
head = { spacing = "ico3", bem_vertices = 642, atlas = "desikan" }
report.simulated = true

[measures]
power = { kind = "power", band = [2, 30] }
flow = { kind = "connectivity", method = "psi", band = [8, 13] }
imcoh = { kind = "connectivity", method = "imcoh", band = [8, 13], conditions = "on" }
wave = { kind = "evoked", level = "sensor", time_course = true }
[measures.rise]
kind = "time_frequency"
band = [20, 30]
n_frequencies = 2
cycles = 3
step = 0.1
baseline = [-0.2, 0]
conditions = "on"

[contrasts]
change = { measure = "power", a = "on", b = "off" }
turn = { measure = "flow", a = "on", b = "off", correction = "none", n_permutations = 20 }

[figures]
wave = { measure = "wave", plot = "waveforms", where = { channel = ["Cz", "Oz"] }, size = [4, 2.5] }
seen = { test = "change", plot = "brain", views = "left lateral", dpi = 100 }
lost = { measure = "wave", plot = "scalp", where = { time = 300 } }
"""
SET = """window.set = (id, to) => {
  const control = $(id);
  control.value = control.options ? [...control.options].find(x => x.text === to).value : to;
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type));
}; 0"""


@pytest.fixture(scope="module")
def results(tmp_path_factory, eeg_info, eeg_forward):
    folder = tmp_path_factory.mktemp("pages")
    for number in range(1, 9):
        epochs = driven_epochs(np.random.default_rng(number), eeg_info, eeg_forward, n_epochs=12)[0]
        epochs.events[::2, 2], epochs.event_id = 2, {"1": 1, "2": 2}
        epochs.get_data(copy=False)[1::2, 24:32] *= 2  # at the back of the head
        epochs.get_data(copy=False)[:] *= number
        epochs.shift_time(-0.375).save(folder / f"{number}-epo.fif")
    results = ct.run(write_study(folder, STUDY), progress=False)
    ct.view(results).save(folder / "viewer.html")
    return results


class Viewer:
    def __init__(self, evaluate):
        self.evaluate = evaluate
        evaluate(SET)

    def set(self, **controls):
        for name, wanted in controls.items():
            self.evaluate(f"set({json.dumps(name.replace('_', '-'))}, {json.dumps(wanted)})")

    def text(self, name):
        return self.evaluate(f"$('{name}').textContent")

    def each_subject(self):
        cells = self.evaluate("[...$('table').querySelectorAll('td')].map(x => x.textContent)")
        return np.array(cells, float).reshape(8, -1)[:, 1:]

    def during(self, script, function, record):
        """What each call of that function gave to ``record``, while the script ran."""
        return self.evaluate(
            f"(() => {{ const calls = [], original = {function};"
            f"{function} = (...all) => {{ calls.push(({record})(...all)); original(...all); }};"
            f"{script}; {function} = original; return calls; }})()"
        )


def image_from(address):
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))[..., :3]


@pytest.fixture(scope="module", params=[in_chromium, in_firefox])
def browser(request, results):
    with request.param(results.folder.with_name("viewer.html")) as evaluate:
        yield Viewer(evaluate)


@pytest.fixture
def viewer(browser):
    """With nothing chosen."""
    browser.evaluate(
        "Object.assign(chosen, {axes: {}, subject: null, place: null, inflation: 1}); 0"
    )
    browser.set(threshold=0, view="behind and above")
    return browser


def table_of(results, name):
    table = read_tsv(next(results.folder.glob(f"*/{name}.tsv")))
    for end in {"parcel", "seed", "target"} & set(table):
        table[end] = (
            table["hemisphere" if end == "parcel" else f"{end}_hemisphere"] + " " + table[end]
        )
    return table


def test_the_lines_are_the_significant_pairs(viewer, results):
    table = table_of(results, "turn")
    passed = table[table.p_corrected <= 0.05]
    assert (passed.p_corrected == 0.05).any()
    assert 0 < len(passed) < 500
    viewer.set(layer="turn")
    for place in ("none", passed.seed.iloc[0]):
        viewer.set(place=place)
        ends = np.reshape(viewer.during("update()", "line", "(a, b) => [...a, ...b]"), (-1, 2))
        centres = np.array(viewer.evaluate("centresOfNodes()"))
        nodes = np.linalg.norm(ends[:, None] - centres, axis=2).argmin(axis=1)
        drawn = np.array(viewer.evaluate("state.layer.names"))[nodes].reshape(-1, 2)
        assert set(map(tuple, drawn.tolist())) == set(zip(passed.seed, passed.target, strict=True))
    listed = viewer.evaluate("[...$('partner').options].map(x => x.text)")
    rows = table[(table.seed == place) | (table.target == place)]
    rows = rows.set_index(rows.target.where(rows.seed == place, rows.seed))
    assert len(listed) == len(rows)
    for text in listed:
        name, p, star = re.fullmatch(r"(.*): \S+, uncorrected p (\S+)( \*)?", text).groups()
        assert float(p) == pytest.approx(rows.p_corrected[name], rel=0.006)
        assert bool(star) == (rows.p_corrected[name] <= 0.05)
    assert listed[0].endswith("*")


def test_a_directed_contrast_turns_with_its_subjects(viewer, results):
    pair = table_of(results, "turn").iloc[results.table("turn.subjects").test_row[0]]
    flows = table_of(results, "flow").query("seed == @pair.seed and target == @pair.target")
    sides = flows.pivot(index="subject", columns="condition").value[["on", "off"]]
    viewer.set(layer="turn")
    for start, end, sign in ((pair.seed, pair.target, 1), (pair.target, pair.seed, -1)):
        viewer.set(place=start)
        listed = viewer.evaluate("[...$('partner').options].map(x => x.text)")
        viewer.set(partner=next(text for text in listed if text.startswith(f"{end}:")))
        effect = float(re.match(rf"{start} to {end}: (\S+)", viewer.text("picked"))[1])
        assert effect == pytest.approx(sign * pair.effect, rel=0.006)
        np.testing.assert_allclose(viewer.each_subject(), sign * sides, rtol=0.006)


def test_what_is_not_significant_is_faded(viewer, results):
    table = table_of(results, "change")
    passed = (table.p_corrected <= 0.05).to_numpy()
    assert 0 < passed.sum() < len(passed)
    viewer.set(layer="change")
    shown, full = (
        np.array(
            viewer.evaluate(f"(v => [...v.ofNodes].map((x, i) => [...{colour}]))(currentView())")
        )
        for colour in ("colourOfNode(v, i)", "colourOf(x)")
    )
    np.testing.assert_array_equal(shown[passed], full[passed])
    assert (np.ptp(shown[~passed], axis=1) <= np.ptp(full[~passed], axis=1) / 4 + 1).all()


def test_a_subject_is_shown_on_a_scale_that_holds_their_values(viewer, results):
    links = table_of(results, "imcoh")
    links = links[links.subject.astype(int) == 3]
    strongest = links.loc[links.value.idxmin()]
    viewer.set(layer="imcoh", subject="subject 3", place=strongest.seed)
    assert viewer.evaluate("currentScale().limits")[1] == pytest.approx(links.value.abs().max())
    first = viewer.evaluate("$('partner').options[0].text")
    assert float(first.rpartition(" ")[2]) >= 0.99 * abs(strongest.value) > 0
    assert "magnitude of" in viewer.text("picked")
    viewer.set(layer="power", subject="subject 8")
    power = table_of(results, "power")
    own = power.value[power.subject.astype(int) == 8]
    np.testing.assert_allclose(
        viewer.evaluate("currentScale().limits"), [own.min(), own.max()], 1e-5
    )
    assert "this subject's own range" in viewer.evaluate("canvas.ariaDescription")


def test_a_centred_value_is_called_so_and_its_curve_is_labelled(viewer, results):
    viewer.set(layer="rise", place="lh cuneus", axis_time=5, axis_frequency=0, subject="subject 2")
    table = table_of(results, "rise").query("parcel == 'lh cuneus' and frequency == 20")
    row = table[(table.subject.astype(int) == 2) & (table.time == np.unique(table.time)[5])].iloc[0]
    value, label = re.match(r".*?: (\S+) \((.*)\)", viewer.text("picked")).groups()
    assert float(value) == pytest.approx(row.centred, rel=0.006)
    assert label == "power, dB (column centred)"
    assert viewer.text("key") == f"{label}: the groupsubject 2the map's time"
    zero = viewer.evaluate("document.querySelector('#course .zero').getAttribute('d')")
    share = -table.time.min() / np.ptp(table.time)
    assert float(re.match(r"M(\S+)", zero)[1]) == pytest.approx(52 + 244 * share)


def test_no_view_crops_the_brain(viewer):
    viewer.set(layer="power")
    for view in ("above", "below", "left"):
        for inflation in (0, 1):
            viewer.set(view=view, inflate=inflation)
            rows = viewer.evaluate(
                "[raster.owner.findIndex(x => x >= 0), raster.owner.findLastIndex(x => x >= 0)]"
                ".map(pixel => Math.floor(pixel / raster.width) / (raster.height - 1))"
            )
            assert 0 < rows[0] < 0.3 < 0.7 < rows[1] < 1


def test_a_saved_picture_stands_by_itself(viewer, results):
    viewer.set(layer="change", threshold=0.5)
    said = viewer.during("savedPicture()", "text", "words => words")
    level = 0.5 * table_of(results, "change").effect.abs().max()
    for words in (
        "red: higher for on; blue: higher for off",
        f"threshold: coloured from a size of {level:.3g}",
        "outlined: corrected p ≤ 0.05; the rest is faded",
        "These data are simulated.",
    ):
        assert words in said[: len(said) // 2 + 1]
    viewer.set(place="lh superiorparietal")
    green = (0, 200, 90)
    assert (image_from(viewer.evaluate("canvas.toDataURL()")) == green).all(axis=2).any()
    saved = image_from(viewer.evaluate("savedPicture()"))
    assert not (saved == green).all(axis=2).any()
    viewer.evaluate("canvas.style.width = '300px'; update()")
    narrow = image_from(viewer.evaluate("savedPicture()"))
    viewer.evaluate("canvas.style.width = ''")
    assert saved.shape[1] == 2100
    assert abs(narrow.astype(int) - saved).max() <= 2


def test_choices_outlast_a_change_of_result(viewer):
    chosen = {"subject": "subject 4", "place": "rh insula", "axis-condition": "off"}
    viewer.set(layer="power", inflate=0.5, threshold=0.2, **chosen)
    for layer in ("change", "wave", "flow"):
        viewer.set(layer=layer)
    for control, wanted in chosen.items():
        assert viewer.evaluate(f"$('{control}').selectedOptions[0].text") == wanted
    assert viewer.evaluate("[$('inflate').value, $('threshold').value, title()]") == [
        *("0.5", "0.2"),
        "flow, condition off, subject 4",
    ]


def test_the_reports_tables_are_counted_searched_and_printed(results):
    pairs = table_of(results, "turn")
    first = pairs.loc[results.table("turn.subjects").test_row[0]]
    with browsing(results.folder / "report.html") as page:
        chapter = page.locator("section[id^=chapter]:has(h3:text-is('turn'))")
        table = chapter.locator("details:has(summary:has-text('Strongest effects'))")
        assert f"30 of {len(pairs):,} rows" in table.locator("summary").inner_text()
        assert not table.locator("table").is_visible()
        page.evaluate("onbeforeprint()")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 1000})
        assert table.locator("tbody tr:visible").count() == 30
        assert page.evaluate("document.documentElement.scrollWidth") <= 700
        page.emulate_media(media="screen")
        words = [end.partition(" ")[2] for end in (first.target, first.seed)]
        rows = table.locator("tbody tr").all_inner_texts()
        table.locator("input").fill(" ".join(words).upper())
        count = sum(all(word in row for word in words) for row in rows)
        assert 0 < table.locator("tbody tr:visible").count() == count < 30
        assert table.locator("output").inner_text() == f"{count} of the 30 here"
        of_rise = page.locator("section[id^=chapter]:has(h3:text-is('rise'))")
        largest = of_rise.locator("details:has(summary:has-text('Largest values'))")
        heads = largest.locator("th").all_text_contents()
        top = float(largest.locator("td").nth(heads.index("centred (power, dB)")).text_content())
        means = table_of(results, "rise").groupby(["parcel", "time", "frequency"]).centred.mean()
        assert abs(top) == pytest.approx(means.abs().max(), rel=0.006)
        assert page.locator(".answer:has(h3:text-is('seen')) img").count() == 1


def test_only_a_viewer_is_overwritten(results, capsys):
    report = results.folder / "report.html"
    before = report.read_bytes()
    assert status_of("view", results.folder, "--html", report) == 2
    assert report.read_bytes() == before
    assert status_of("view", results.folder, "--html", results.folder.with_name("viewer.html")) == 0
    assert "Replaced" in capsys.readouterr().out


def test_a_study_keeps_its_own_figures(results):
    assert Image.open(results.folder / "figures/wave.png").size == (1200, 750)
    drawn = (results.folder / "figures/wave.svg").read_text("utf-8")
    assert all(f">{x}</text>" in drawn for x in ("Cz", "Oz", "on", "off", "time (ms)"))
    assert "figures/seen.png" in results.manifest["renderers"]
    drawn = (results.folder / "figures/seen.svg").read_text("utf-8")
    assert all(x in drawn for x in ("(simulated data)", "red: higher for on", "corrected p ≤ 0.05"))
    (warning,) = [text for text in results.manifest["warnings"] if text.startswith("figures.")]
    assert warning.startswith("figures.lost was not drawn. time runs from -0.375 to 0.617")


@pytest.mark.parametrize(
    ("figure", "message"),
    [
        ('measure = "wav", plot = "scalp"', 'Did you mean "wave"'),
        ('plot = "scalp"', "either measure or test"),
        ('measure = "wave", plot = "brain"', 'Choose plot = "scalp"'),
        ('measure = "power", plot = "strip"', "time_course = true"),
        ('measure = "wave", plot = "waveforms", views = "dorsal"', "takes no views"),
        ('test = "change", plot = "brain", views = "lateal"', 'Did you mean "lateral"'),
        ('measure = "power", plot = "brain", where = { condition = "of" }', 'Did you mean "off"'),
    ],
)
def test_check_finds_a_wrong_figure(results, capsys, figure, message):
    (path := results.folder.with_name("wrong.toml")).write_text(f"{STUDY}x = {{ {figure} }}")
    assert status_of("check", path) == 2
    assert re.search(f"figures.x: .*{re.escape(message)}", capsys.readouterr().err)


def test_a_net_flow_reads_alike_from_either_end_and_in_every_figure(results):
    table, name = table_of(results, "turn"), "rh cuneus"
    drawn = ct.to_pyvista(results.contrasts["turn"], where={"seed": name})
    found = dict(zip(drawn["target"], drawn["value"], strict=True))
    expected = table[table.seed == name].set_index("target").effect.to_dict()
    expected |= (-table[table.target == name].set_index("seed").effect).to_dict()
    assert len(found) == 67
    assert found == pytest.approx(expected, rel=1e-5)
    circle = ct.plot_result(results, "turn").axes[0].child_axes[1].child_axes[0]
    assert all(arrow.get_edgecolor()[0] > arrow.get_edgecolor()[2] for arrow in circle.patches)
    assert type(circle.patches[0].get_arrowstyle()).__name__ == "CurveFilledB"
    picture = ct.plot_result(results, "turn", "brain", dpi=60).axes[0].child_axes[0].images[0]
    redness = np.asarray(picture.get_array())[..., :3].astype(int) @ [1, 0, -1]
    assert redness.min() > -3 and redness.max() > 40


def test_a_map_says_if_nothing_in_it_is_significant(results):
    quiet = table_of(results, "change").query("p_corrected > 0.05").parcel.tolist()
    pairs = table_of(results, "turn").query("p_corrected > 0.05").iloc[0]
    for name, where in (
        ("change", {"parcel": quiet}),
        ("turn", pairs[["seed", "target"]].to_dict()),
    ):
        figure = ct.plot_result(results, name, "brain", where=where, dpi=20)
        assert "nothing here reaches" in figure.axes[1].get_xlabel()


def test_every_keyword_of_a_figure_is_taken(results):
    given = {
        "limits": (-1, 1),
        "label": "a",
        "title": "b",
        "dpi": 20,
        "cmap": "magma",
        "pool": True,
    }
    given |= {"views": "dorsal", "surface": "white", "threshold": 0.1, "borders": True}
    given |= {
        "names": ["insula"],
        "over": "time",
        "at": [0],
        "frames": 2,
        "fps": 5,
        "circle": False,
    }
    given |= {"through": (0, 0, 0)}
    for plot, keywords in KEYWORDS.items():
        name = {"scalp": "wave", "matrix": "turn"}.get(plot, "rise")
        options = {key: given[key] for key in keywords if key != "sensors"}
        path = results.folder.with_name(f"{plot}.{'gif' if plot == 'film' else 'png'}")
        ct.plot_result(results, name, plot, path=path, **options)
        assert np.array(Image.open(path).convert("L")).std() > 5


def test_render_writes_pictures_films_and_scenes(results, tmp_path, with_opengl):
    def rendered(name, file, *options):
        assert status_of("render", results.folder, name, "--output", tmp_path / file, *options) == 0
        return str(tmp_path / file)

    assert Image.open(rendered("change", "a.png", "--width", 901)).width == 901
    size = ("--width", 640, "--height", 480)
    assert Image.open(rendered("seen", "b.tif", *size)).size == (640, 480)
    about, *frames = imageio_ffmpeg.read_frames(rendered("turn", "c.mp4", "--frames", 3, *size))
    assert (about["size"], len(frames)) == ((640, 480), 3)
    over = ("--over", "frequency", "--where", "time=0,0.2", "--width", 200)
    assert Image.open(rendered("rise", "d.gif", *over)).n_frames == 2

    mesh, table = pyvista.read(rendered("change", "e.vtk")), table_of(results, "change")
    inside = mesh["parcel"] >= 0
    rows = table.set_index("parcel").loc[np.array(mesh["parcel_names"])[mesh["parcel"][inside]]]
    np.testing.assert_allclose(mesh["value"][inside], rows.effect, rtol=1e-5)
    np.testing.assert_array_equal(mesh["significant"][inside], rows.p_corrected <= 0.05)
    scene = pyvista.read(rendered("change", "f.gltf", "--surface", "white")).combine()
    assert scene.n_points == 20484
    assert np.ptp(scene.points, axis=0).max() == pytest.approx(0.17, abs=0.01)  # metres
    assert np.ptp(scene["COLOR_0"][:, :3].astype(float), axis=1).max() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["chnage"], 'Did you mean "change"'),
        (["change", "--output", "x.avi"], ".mp4"),
        (["change", "--plot", "waveforms"], "do not run over time"),
        (["power", "--where", "on"], "KEY=VALUE"),
        (["power", "--output", "x.gltf"], "Choose among them with where"),
        (["flow"], "Choose among them with where"),
        (["turn", "--views", "dorsal"], 'keyword of the plot "matrix"'),
        (["change", "--output", "x.vtk", "--threshold", "1"], "takes no --threshold"),
        (["change", "--height", "500"], "--width"),
        (["change", "--output", "figures/seen.png"], "own outputs"),
        (["change", "--output", "no/such.vtk"], "cannot be written"),
    ],
)
def test_render_names_a_mistake(results, capsys, monkeypatch, with_opengl, arguments, message):
    monkeypatch.chdir(results.folder)
    assert status_of("render", ".", *arguments) == 2
    assert message in capsys.readouterr().err
