from dataclasses import replace

import pytest

from monitor.app.people.report_context import ReportContext
from monitor.model import load_model
from monitor.model.provenance import Provenance
from monitor.person.means import night_means
from monitor.views.report.doctor import doctor_page
from tests.person.nights import summary_of


def page_for(**changes):
    context = ReportContext(replace(load_model(), **changes))
    return doctor_page({"": night_means([summary_of(20, "likely")])}, context, "None given", [])


@pytest.mark.parametrize("is_standard_corpus", [True, False])
@pytest.mark.parametrize("name", ["Ann's own", "rhythm model of a clinic", "rhythm population"])
def test_the_doctors_page_does_not_change_with_a_models_name(name, is_standard_corpus):
    provenance = Provenance(is_standard_corpus)
    assert page_for(name=name, trained_on=name, provenance=provenance) == page_for(provenance=provenance)


def test_how_far_to_trust_a_model_follows_from_its_provenance():
    assert page_for().trust.endswith("and none was recorded at home.")
    assert page_for(provenance=Provenance()).trust.endswith("may lean high, and are of sleep studies.")
    adapted = page_for(name="Ann", provenance=Provenance(is_standard_corpus=True, is_adapted=True))
    assert adapted.trust.endswith("at home. They are of the model that Ann was adapted from.")
