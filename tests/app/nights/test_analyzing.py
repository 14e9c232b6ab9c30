from dataclasses import replace

import numpy as np

from monitor.app import analyze_night
from monitor.config import Settings
from monitor.store import open_store
from tests.store.nights import SETTINGS, counts, ecg_recording, judged, load, other_model, samples_of


def test_a_subject_is_judged_with_their_own_model():
    with open_store(SETTINGS) as store:
        store.save_subject_model("Zoë", other_model())
    models = [analyze_night(ecg_recording(60), Settings(subject=name))[0].model for name in ("Zoë", "Ann")]
    assert models == ["another model", judged(ecg_recording(60)).model]


def test_saving_reads_the_recording_once():
    reads = []
    whole = ecg_recording()
    recording = replace(whole, blocks=lambda: reads.append(1) or whole.blocks())
    night, night_id = analyze_night(recording, Settings(), save=True)
    stored, ecg = load(night_id)
    assert reads == [1]
    assert stored.as_json() == night.as_json() == judged(whole).as_json()
    np.testing.assert_array_equal(samples_of(ecg), counts())
