"""The first page of a report, for a sleep physician: who, the usual indices, and how far to trust them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean
from typing import NamedTuple

from monitor.app.people.report_context import Background
from monitor.events import FloatArray, Summary
from monitor.model import Model
from monitor.night.assessment import judged_part
from monitor.night.treatment import is_cpap
from monitor.person.profile import FACTS, GIVEN_ON, body_mass_index
from monitor.views.text import day_words, printable
from monitor.views.treatment import NOT_MEASURED_ON_CPAP, back_pct
from monitor.views.wording import POSITION_MIN, listed_names, model_words, range_words, surge_words


class Measured(NamedTuple):
    night: Summary
    heart_rates_bpm: FloatArray  # Of its assessed epochs.


@dataclass(frozen=True)
class DoctorPage:
    who: dict[str, str]
    columns: list[str]
    rows: dict[str, list[str]]  # Only those that some column has.
    trust: str
    unmeasured: str


def doctor_page(
    columns: Mapping[str, Sequence[Measured]],
    background: Background,
    treatment: str,
    treatments: Sequence[str],
) -> DoctorPage:
    """A column of several nights gives their means. `treatment` is in words, and `treatments` its names."""
    rows = {name: [cell(nights) for nights in columns.values()] for name, cell in _ROWS.items()}
    nights = [one.night for nights in columns.values() for one in nights]
    lacking = {
        "oxygen": not any(night.oxygen for night in nights),
        "body position": not any(night.positions for night in nights),
    }
    unmeasured = listed_names(["sleep", "airflow", "breathing effort", *filter(lacking.get, lacking)])
    return DoctorPage(
        dict(_who(background.facts)) | {"Treatment": treatment},
        list(columns),
        {name: [cell or "–" for cell in cells] for name, cells in rows.items() if any(cells)},
        " ".join([_trust(background.model), *[NOT_MEASURED_ON_CPAP] * any(map(is_cpap, treatments))]),
        f"{unmeasured.capitalize()}. The AHI is inferred from the heartbeat, per assessed hour and not per "
        "hour of sleep. Obstructive events are not told from central ones.",
    )


def _who(facts: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    for name in FACTS:
        bmi = body_mass_index(facts) if name == "weight" else None
        if name in facts:
            yield name.capitalize(), printable(facts[name]) + (f" (BMI {bmi:.0f})" if bmi else "")
    if GIVEN_ON in facts:
        yield "Self-reported", day_words(date.fromisoformat(facts[GIVEN_ON]))


def _trust(model: Model | None) -> str:
    if model is None or (seen := model.new_clinic) is None:
        return "The file of this model does not say how often it is wrong. Take its result as unproven."
    patients, healthy = seen.patients, seen.healthy
    words = (
        f"At {seen.clinics} sleep clinics that it had not learnt from, it called {patients.likely} of "
        f"{patients.nights} nights with an AHI of 15 or more likely, {patients.unclear} unclear, and "
        f"{patients.unlikely} unlikely. Of {healthy.nights} with an AHI under 5, it called {healthy.likely} "
        f"likely and {healthy.unclear} unclear. Its AHI was out by {seen.ahi_error:.0f} on average. These "
    )
    # `fit` names a model so when it has other nights than ours, of which nothing more is known here.
    if " model of " in f"{model.name} {model.trained_on}":
        words += "figures may lean high, and are of sleep studies."
    else:
        words += (
            "figures lean high, as its settings were chosen on those nights, and none was recorded at home."
        )
    is_adapted = len(model.machines) > 1 or "'s own" in model.name
    return words + f" They are of the model that {model_words(model.name)} was adapted from." * is_adapted


def ahi_by_position(night: Summary, *, on_back: bool) -> float | None:
    """The night's AHI, shared out by the disordered minutes in each position."""
    lying = [time for time in night.positions if time.position != "upright"]
    own = [time for time in lying if (time.position == "back") == on_back]
    if night.ahi is None or (assessed_min := sum(time.assessed_min for time in own)) < POSITION_MIN:
        return None
    if not night.apnea_min:
        return night.ahi
    return (
        night.ahi * sum(time.apnea_min for time in own) / assessed_min * night.assessed_min / night.apnea_min
    )


def _mean(of: Callable[[Summary], float | None], form: str = "{:.0f}") -> Callable[[Sequence[Measured]], str]:
    def cell(nights: Sequence[Measured]) -> str:
        values = [value for one in nights if (value := of(one.night)) is not None]
        return form.format(fmean(values)) if values else ""

    return cell


def _oxygen(name: str, form: str = "{:.0f}") -> Callable[[Sequence[Measured]], str]:
    return _mean(lambda night: getattr(night.oxygen, name, None), form)


def _ahi(nights: Sequence[Measured]) -> str:
    ranges = [one.night.ahi_range for one in nights if one.night.ahi_range]
    ends = (
        f" ({range_words((fmean(low for low, _ in ranges), fmean(high for _, high in ranges)))})"
        if ranges
        else ""
    )
    return (_mean(lambda night: night.ahi)(nights) or "–") + ends


def _heart_rate(nights: Sequence[Measured]) -> str:
    each = [(rates.min(), rates.mean(), rates.max()) for _, rates in nights if len(rates)]
    return " / ".join(f"{fmean(values):.0f}" for values in zip(*each, strict=True))


def _disordered_pct(night: Summary) -> float | None:
    judged = judged_part(night)
    return (
        100 * judged.apnea_min / judged.assessed_min
        if judged.assessed_min and night.ahi is not None
        else None
    )


_ROWS: dict[str, Callable[[Sequence[Measured]], str]] = {
    "Estimated AHI, /h (90% range)": _ahi,
    "… supine (on the back)": _mean(lambda night: ahi_by_position(night, on_back=True)),
    "… non-supine": _mean(lambda night: ahi_by_position(night, on_back=False)),
    "CVHR index, /h": _mean(
        lambda night: night.cvhr_index if surge_words(night) and night.ahi is not None else None
    ),
    "ODI 3%, /h": _oxygen("odi3"),
    "ODI 4%, /h": _oxygen("odi4"),
    "SpO2 under 90% (T90)": _oxygen("minutes_under_90", "{:.0f} min"),
    "SpO2 at or under 88%": _oxygen("minutes_to_88", "{:.0f} min"),
    "Lowest SpO2": _oxygen("lowest", "{:.0f}%"),
    "Heart rate over 30 s: lowest / mean / highest": _heart_rate,
    "Time supine": _mean(back_pct, "{:.0f}%"),
    "Time in disordered breathing": _mean(_disordered_pct, "{:.0f}%"),
    "Assessed time": _mean(lambda night: judged_part(night).assessed_min / 60, "{:.1f} h"),
}
