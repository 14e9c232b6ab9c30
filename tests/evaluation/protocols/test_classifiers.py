import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import monitor
from tests.evaluation.cohorts import write_simulated, write_table


def scaled(estimator):
    return make_pipeline(StandardScaler(), estimator)


@pytest.fixture
def sleepers():
    return write_simulated(Path("study"), 6, 30)


def test_the_table_has_each_person_beside_our_svm_as_evaluate_holds_it_out(sleepers, run):
    write_table(
        Path("study/nights.csv"), [(name, f"p{place // 2}", "lab", "") for place, name in enumerate(sleepers)]
    )
    people = monitor.cross_validate("study", DummyClassifier(strategy="constant", constant=0), recipe="paper")
    assert people[["nights", "minutes"]].to_dict("index") == {
        f"p{n}": {"nights": 2, "minutes": 60} for n in range(3)
    }
    assert people.accuracy_pct.equals(people.always_normal_pct)
    (ours,) = json.loads(
        run("evaluate", "cohort", "study", "--hold-out", "people", "--recipe", "paper", "--json").stdout
    )["rows"]
    assert (people.attrs["all"]["svm_accuracy_pct"], people.attrs["all"]["svm_kappa"]) == (
        ours["accuracy_pct"],
        ours["kappa"],
    )


def test_an_estimator_never_meets_the_person_whom_it_judges(sleepers):
    class Watchful(DummyClassifier):
        def fit(self, rows, labels):
            self.met_ = {row.tobytes() for row in rows}
            return super().fit(rows, labels)

        def predict_proba(self, rows):
            shares.append(np.mean([row.tobytes() in self.met_ for row in rows]))
            return super().predict_proba(rows)

    shares = []
    monitor.cross_validate("study", Watchful(), recipe="paper")
    assert shares == [1, 0] * len(sleepers)  # Each fit is scaled on its own rows, and then judges one night.


@pytest.mark.parametrize("estimator", [LogisticRegression(), KNeighborsClassifier(), Ridge()], ids=repr)
def test_live_verdicts_are_the_estimators_own_on_the_exported_features(sleepers, estimator):
    model = monitor.fit_classifier("study", scaled(estimator), recipe="paper")
    beats_s, live = sleepers["study-200003"].beat_times_s, monitor.Monitor(None, model, early=True)
    events = [
        event for part in np.array_split(beats_s, 50) for event in live.feed_beats(part)
    ] + live.finish()
    labels = np.array([event.label for event in events if isinstance(event, monitor.Epoch)])
    table = monitor.features(monitor.analyze_beats(beats_s), model)
    rows = table[table.attrs["features"]].dropna()
    assert (
        labels[rows.index].tolist()
        == np.where(model.estimator.predict(rows.to_numpy()) > 0.5, "apnea", "normal").tolist()
    )
    assert {"apnea", "normal"} <= set(labels)


def test_it_gives_an_ahi_only_once_calibrated_and_is_never_saved(sleepers):
    beats_s = write_simulated(Path("long"), 3, 130)["study-200003"].beat_times_s
    model = monitor.fit_classifier("study", scaled(LogisticRegression()), recipe="paper")
    assert monitor.analyze_beats(beats_s, model).screening == "likely"
    few = monitor.fit_classifier("long", scaled(LogisticRegression()), recipe="paper")
    night = monitor.analyze_beats(beats_s, few)
    assert (night.ahi, night.screening, night.apnea_min > 30) == (None, None, True)
    with pytest.raises(monitor.InputError, match="holds no code"):
        model.save("mine.model")
    assert not list(Path().glob("mine.model*"))
    with pytest.raises(monitor.InputError, match="cannot be adapted"):
        monitor.train_subject_model([(beats_s, np.zeros(260))], model)


@pytest.mark.parametrize(
    ("folder", "estimator", "words"),
    [("study", LogisticRegression, "not a scikit-learn estimator"), ("nowhere", Ridge(), "not a folder")],
)
def test_mistakes_are_named(folder, estimator, words):
    with pytest.raises(monitor.InputError, match=words):
        monitor.cross_validate(folder, estimator)
