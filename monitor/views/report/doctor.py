"""The first page of a report, for a sleep physician: the result, the indices, and how far to trust them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from monitor.app.people.report_context import ReportContext
from monitor.model import Model
from monitor.night.treatment import is_cpap
from monitor.person.body_size import body_mass_index
from monitor.person.means import NightMeans
from monitor.person.pooling import CHANGE_NIGHTS, Pool
from monitor.person.profile import FACTS, GIVEN_ON
from monitor.person.result import PersonResult
from monitor.views.report.dates import nights_words
from monitor.views.text import capitalized, day_words, printable
from monitor.views.treatment import NOT_MEASURED_ON_CPAP
from monitor.views.trend_wording import person_finding, study_words
from monitor.views.wording import (
    AHI,
    LIMB_MOVEMENTS,
    chance,
    listed_names,
    model_words,
    range_words,
    treated_words,
)


@dataclass(frozen=True)
class DoctorPage:
    """The words and the table of a report's section for the doctor."""

    result: str  # The person's result in a doctor's terms, or "" if the report is of no stored night.
    who: dict[str, str]  # The person's details and treatment, by label.
    columns: list[str]  # The table's headings.
    rows: dict[str, list[str]]  # The cells of each index that at least one column has.
    trust: str  # How often the model is wrong.
    unmeasured: str  # What a sleep study measures and these nights did not.


def doctor_page(
    columns: Mapping[str, NightMeans],
    context: ReportContext,
    treatment: str,
    treatments: Sequence[str],
    result: PersonResult | None = None,
) -> DoctorPage:
    """Build the section for the doctor, with a column of indices under each heading in `columns`.

    `treatment` describes the treatments in words, and `treatments` lists their names. `result` is the
    person's, which leads the section.
    """
    rows: dict[str, list[str]] = {}
    for means in columns.values():
        for name, cell in _cells(means).items():
            rows.setdefault(name, []).append(cell)
    unmeasured = ["sleep", "airflow", "breathing effort"]
    if not any(means.has_oxygen for means in columns.values()):
        unmeasured.append("oxygen")
    if not any(means.has_positions for means in columns.values()):
        unmeasured.append("body position")
    trust = _trust(context.model)
    if any(map(is_cpap, treatments)):
        trust += f" {NOT_MEASURED_ON_CPAP}"
    return DoctorPage(
        result=_result_words(result) if result else "",
        who=dict(_who(context.facts)) | _study(context, result) | {"Treatment": treatment},
        columns=list(columns),
        rows={name: [cell or "–" for cell in cells] for name, cells in rows.items() if any(cells)},
        trust=trust,
        unmeasured=f"{listed_names(unmeasured).capitalize()}. The AHI is inferred from the heartbeat, per "
        f"assessed hour and not per hour of sleep. {LIMB_MOVEMENTS} Obstructive events are not told from "
        "central ones.",
    )


def _result_words(result: PersonResult) -> str:
    """Give a person's outcome, pooled AHI and chance, the nights that they come from, and any change."""
    if not (pool := result.pool):
        return f"No pooled outcome. {person_finding(result).headline}."
    outcome = f"{pool.screening} {treated_words(result.treatments)}"
    return (
        f"Screening for an {AHI} of 15 or more: {outcome}. Pooled from {nights_words(pool.nights)}: "
        f"AHI {pool.ahi:.0f} /h (90% range {range_words(pool.ahi_range)}), with a chance of "
        f"{chance(pool.chance_ahi_15)} that it is 15 or more. {_change_words(pool)}"
    )


def _change_words(pool: Pool) -> str:
    """Say whether the latest nights differ from those before them, if there are enough to tell."""
    if pool.change:
        return f"Recent change: the last three nights were {pool.change} than those before."
    if len(pool.nights) < 2 * CHANGE_NIGHTS:
        return "Too few nights to judge a recent change."
    return "No recent change beyond ordinary variation."


def _study(context: ReportContext, result: PersonResult | None) -> dict[str, str]:
    """Return the label and the text of the person's sleep study, or nothing if they have entered none."""
    if not (study := context.study):
        return {}
    words = f"AHI {study.ahi:g} /h, self-reported."
    if result and result.against_study:
        words += f" The pooled estimate disagrees with it, and is {result.against_study}."
    return {capitalized(study_words(study)): words}


def _cells(means: NightMeans) -> dict[str, str]:
    """Return one column of the table, by the name of each row. A missing index is "", except for the AHI."""

    def cell(value: float | None, unit: str = "", form: str = ".0f") -> str:
        return "" if value is None else f"{value:{form}}{unit}"

    ahi = cell(means.ahi) or "–"
    if means.ahi_range:
        ahi += f" ({range_words(means.ahi_range)})"
    heart = cell(means.heart_rate_bpm)
    if heart and means.minute_rates_bpm:
        heart += f" ({range_words(means.minute_rates_bpm)})"
    return {
        "Estimated AHI, /h (90% range)": ahi,
        "… supine (on the back)": cell(means.supine_ahi),
        "… non-supine": cell(means.non_supine_ahi),
        "CVHR index, /h": cell(means.cvhr_index),
        "ODI 3%, /h": cell(means.odi3),
        "ODI 4%, /h": cell(means.odi4),
        "SpO2 under 90% (T90)": cell(means.minutes_under_90, " min"),
        "SpO2 at or under 88%": cell(means.minutes_to_88, " min"),
        "Lowest SpO2": cell(means.lowest_spo2, "%"),
        "Heart rate (slowest to fastest minute)": heart,
        "Time supine": cell(means.back_pct, "%"),
        "Time in disordered breathing": cell(means.disordered_pct, "%"),
        "Assessed time": cell(means.assessed_h, " h", ".1f"),
    }


def _who(facts: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each detail that the person gave, with the BMI after the weight."""
    for name in FACTS:
        if name not in facts:
            continue
        words = printable(facts[name])
        if name == "weight" and (bmi := body_mass_index(facts)):
            words += f" (BMI {bmi:.0f})"
        yield name.capitalize(), words
    if GIVEN_ON in facts:
        yield "Self-reported", day_words(date.fromisoformat(facts[GIVEN_ON]))


def _trust(model: Model | None) -> str:
    """Say how often the model was wrong at clinics that it was not fitted on, and how far that holds."""
    if model is None or model.new_clinic is None:
        return "The file of this model does not say how often it is wrong. Take its result as unproven."
    seen = model.new_clinic
    patients, healthy = seen.patients, seen.healthy
    words = (
        f"At {seen.clinics} sleep clinics that it had not learnt from, it called {patients.likely} of "
        f"{patients.nights} nights with an AHI of 15 or more likely, {patients.unclear} unclear, and "
        f"{patients.unlikely} unlikely. Of {healthy.nights} with an AHI under 5, it called {healthy.likely} "
        f"likely and {healthy.unclear} unclear. Its AHI was out by {seen.ahi_error:.0f} on average. These "
    )
    if model.provenance.is_standard_corpus:
        words += (
            "figures lean high, as its settings were chosen on those nights, and none was recorded at home."
        )
    else:  # Nothing more is known here about the nights of another corpus.
        words += "figures may lean high, and are of sleep studies."
    if model.provenance.is_adapted:
        words += f" They are of the model that {model_words(model.name)} was adapted from."
    return words
