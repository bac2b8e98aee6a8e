"""The report and the 3D page in Chromium, and the window under Xvfb."""

import io
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

import cortide as ct
from factories import driven_epochs, sensor_study, status_of, write_study

STUDY = """
recordings.path = "{subject}-epo.fif"
head = { spacing = "ico3", bem_vertices = 642 }
inverse = { method = "sloreta", snr = 2.5 }
measures.power = { kind = "power", band = [2, 30] }
measures.links = { kind = "connectivity", band = [8, 13], seeds = ["lh V1"] }
epochs.conditions = { on = ["1"], off = ["2"] }
contrasts.change = { measure = "power", a = "on", b = "off" }
"""


def needs(program):
    if not (path := shutil.which(program)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed.")
    return path


@pytest.fixture(scope="module")
def results(tmp_path_factory, eeg_info, eeg_forward):
    folder = tmp_path_factory.mktemp("viewer")
    for number in (1, 2, 10):
        epochs = driven_epochs(np.random.default_rng(number), eeg_info, eeg_forward)[0]
        epochs.events[::2, 2], epochs.event_id = 2, {"1": 1, "2": 2}
        epochs.info["bads"] = ["Fz"] if number == 2 else []
        epochs.save(folder / f"{number}-epo.fif")
    return ct.run(write_study(folder, STUDY), progress=False)


@contextmanager
def browsing(path):
    """The page must log no error and ask for nothing but itself."""
    program, complaints = needs("chromium"), []
    with sync_playwright() as playwright:
        flags = ["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        page = browser.new_page(viewport={"width": 1100, "height": 700})
        page.on("pageerror", complaints.append)
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.on("request", lambda r: r.url.startswith("data:") or complaints.append(r.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert complaints == [path.as_uri()]


def test_the_report_draws_and_sorts(results):
    with browsing(results.folder / "report.html") as page:
        assert page.locator("h2").first.inner_text() == "Findings"
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) >= 5
        assert min(widths) > 300
        table = page.locator("h3:has-text('leading places') + div").first
        for sign in (1, -1):
            table.locator("th").nth(1).click()
            values = np.array(table.locator("td:nth-child(2)").all_inner_texts(), float)
            assert len(values) == 3
            assert (sign * np.diff(values) > 0).all()
        assert "Fz" in page.locator("table:has-text('channels dropped')").inner_text()
        methods = page.locator("h2:text-is('Methods') + p").inner_text()
        assert all(x in methods for x in ("3 subject", "Pascual-Marqui 2002", "snr 2.5"))


def test_the_page_draws_and_responds(results, tmp_path):
    assert status_of("view", results.folder, "--html", tmp_path / "brain.html") == 0
    means = np.exp(np.log(results.measures["power"]["value"]).mean("subject")).sel(condition="on")
    with browsing(tmp_path / "brain.html") as page:

        def coloured():
            pixels = np.array(Image.open(io.BytesIO(page.locator("canvas").screenshot())))
            return (np.ptp(pixels[..., :3], axis=2) > 20).mean()

        whole = coloured()
        assert whole > 0.1
        for x, side in ((470, "lh"), (630, "rh")):
            page.mouse.click(x, 300)
            hemisphere, parcel, value = page.inner_text("#picked").replace(":", "").split()
            expected = means[(means.hemisphere == side) & (means.parcel == parcel)].item()
            assert (hemisphere, float(value)) == (side, pytest.approx(expected, 0.01, nan_ok=True))
        page.fill("#threshold", "0.9")
        assert coloured() < whole / 2
        page.select_option("#layer", index=page.locator("#layer option").count() - 1)
        assert "corrected p" in page.inner_text("#picked")


def test_the_window_is_driven_under_xvfb(results):
    script = """if True:
    import subprocess, sys, cortide
    from cortide.viz.window import Window

    viewer = cortide.view(sys.argv[1])
    window = Window(viewer.layers, viewer.atlas)
    window.plotter.show(interactive_update=True)
    for action in ("mousemove 420 350", "click 1", "key n", "mousemove 900 60", "click 1"):
        subprocess.run(["xdotool", *action.split(), "sleep", "0.2"], check=True)
        window.plotter.update()
    print(window.number, window.share > 0.5)
    """
    needs("xdotool")
    # VTK connects twice, and by default the server restarts when its last client has left.
    server = [needs("xvfb-run"), "-a", "-s", "-screen 0 1280x1024x24 -noreset"]
    command = [*server, sys.executable, "-c", script, results.folder]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert "\nlh " in done.stdout, done.stderr
    assert done.stdout.endswith("1 True\n")


def test_jupyter_gets_a_frame(results):
    assert ct.view(results)._repr_html_().startswith('<iframe srcdoc="&lt;!doctype html')


def test_what_cannot_be_viewed_is_refused(results, tmp_path, capsys, monkeypatch, without_figures):
    monkeypatch.delenv("DISPLAY", raising=False)
    sensors = ct.run(sensor_study(tmp_path)).folder
    for folder, message in (
        (tmp_path, "finished run"),
        (sensors, "no map"),
        (results.folder, "--html"),
    ):
        assert status_of("view", folder) == 2
        assert message in capsys.readouterr().err
