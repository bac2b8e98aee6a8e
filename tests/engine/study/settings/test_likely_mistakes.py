"""Settings that can hardly be what was meant get a warning or an early refusal."""

import numpy as np
import pytest
from scipy.io import wavfile

import cortide as ct
from factories import SENSOR_STUDY, messages_of, sensor_study, status_of

pytestmark = pytest.mark.usefixtures("without_figures")


def messages_from(folder, text):
    return messages_of(ct.run(sensor_study(folder, text=text), progress=False))


def test_times_in_milliseconds(tmp_path, capsys):
    status_of("check", sensor_study(tmp_path, text=SENSOR_STUDY.replace("2.25", "2250")))
    assert "seconds, not milliseconds" in " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize(("start", "is_warned_of"), [(1, False), (9000, True)])
def test_a_span_beyond_the_files_end(tmp_path, start, is_warned_of):
    span = f'drop = {{ "001_raw.fif" = [[{start}, {start + 1}]] }}\nwindow'
    messages = messages_from(tmp_path, SENSOR_STUDY.replace("window", span))
    assert ("had no effect" in messages) == is_warned_of


@pytest.mark.parametrize("envelope", ["false", "true"])
def test_a_sound_without_its_envelope(tmp_path, rng, envelope):
    times = np.arange(3 * 8000) / 8000
    loudness = 2 + np.interp(times, np.linspace(0, 3, 60), rng.uniform(-1, 1, 60))
    wavfile.write(tmp_path / "tone.wav", 8000, loudness * np.sin(2 * np.pi * 440 * times))
    text = SENSOR_STUDY.replace('"PHOTO"', f'"tone.wav"\nenvelope = {envelope}')
    assert ("set envelope = true" in messages_from(tmp_path, text)) == (envelope == "false")


@pytest.mark.parametrize(("channel", "is_warned_of"), [("O1", False), ("STI", True)])
def test_a_channel_that_is_not_eeg(tmp_path, channel, is_warned_of):
    messages = messages_from(tmp_path, f'{SENSOR_STUDY}channels = ["Oz", "{channel}"]')
    assert ('The channel STI has the type "stim"' in messages) == is_warned_of


@pytest.mark.parametrize(("n_components", "status"), [(5, 0), (30, 2)])
def test_check_refuses_more_components_than_channels(tmp_path, capsys, n_components, status):
    study = sensor_study(tmp_path, text=f"{SENSOR_STUDY}[ica]\nn_components = {n_components}")
    assert status_of("check", study) == status
    assert ("ica.n_components is 30" in "".join(capsys.readouterr())) == bool(status)


def test_check_names_a_trial_without_its_stimulus_file(tmp_path, capsys, rng):
    files = '"sound{event}.npy"\nstimulus_rate = 100'
    study = sensor_study(tmp_path, text=SENSOR_STUDY.replace('"PHOTO"', files))
    np.save(tmp_path / "sound11.npy", rng.normal(size=300))
    status_of("check", study)
    assert "sound12.npy" in "".join(capsys.readouterr())

    study.write_text(f'{study.read_text()}conditions = ["on"]')
    assert status_of("check", study) == 0
    assert "no stimulus file" not in "".join(capsys.readouterr())
