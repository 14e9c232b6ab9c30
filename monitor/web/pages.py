"""Render the HTML pages. They read the store, so the server calls them from a thread."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from monitor import limits
from monitor.app.models import training_nights
from monitor.app.models.choosing import population_model, subject_model
from monitor.app.nights import arguments, exports, joining, marking, splitting
from monitor.app.nights.trim_and_date import clock_in
from monitor.app.people.results import morning_after
from monitor.config import DEFAULT_SUBJECT, ModelSettings, Settings
from monitor.errors import InputError, MonitorError
from monitor.night.additions import texts
from monitor.person.body_size import body_mass_index
from monitor.person.counted import trend_nights
from monitor.person.effects import effects_of, excepted_nights
from monitor.person.means import card_days, cpap_use
from monitor.person.profile import FACTS, baseline_of, sleep_study_of
from monitor.person.result import person_result
from monitor.store import Entry, Store, open_store
from monitor.store.statuses import LastHeard
from monitor.views import marks, treatment, trend_wording
from monitor.views.changes import with_additions
from monitor.views.signal.curves import timeline_of
from monitor.views.templating import templates_of
from monitor.views.training import OFFER
from monitor.web import backups, mornings, now
from monitor.web.flashes import Flash, error_flash
from monitor.web.remedies import ON_THE_PAGE
from monitor.web.uploads import TOO_LARGE


@dataclass(frozen=True)
class Reply:
    """The outcome of a submitted form, to be shown on the page that follows it."""

    flashes: Sequence[Flash] = ()
    form: str = ""  # The form that was refused, named by the last part of its address.
    typed: Mapping[str, str] = field(default_factory=dict)  # What had been filled in on that form.
    unconfirmed: str | None = None  # A subject whose new model waits to be confirmed.

    def value(self, form: str, name: str, otherwise: object = "") -> object:
        """Return what was typed in the field `name` if `form` was just refused, or else `otherwise`."""
        return self.typed.get(name, otherwise) if form == self.form else otherwise


class Pages:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._templates = templates_of(__package__)
        self._templates.filters.update(training_nights=training_nights.with_matched_oximeter)
        self._templates.globals.update(
            arguments=arguments,
            limits=limits,
            marking=marking,
            mark_wording=marks,
            night_title=mornings.night_title,
            offer=OFFER,
            on_the_page=ON_THE_PAGE,
            signal_ending=mornings.signal_ending,
            too_large=TOO_LARGE,
            treatment=treatment,
            trend_wording=trend_wording,
        )

    def render(self, template: str, reply: Reply | None = None, **values: object) -> str:
        return self._templates.get_template(template).render(values, reply=reply or Reply())

    def nights(self, reply: Reply) -> str:
        """Render the front page, which has each subject's morning screen and then their nights."""
        with open_store(self._settings.store, create=False) as store:
            entries = sorted(store.entries(), key=lambda entry: entry.subject)
            trained = store.trained_subjects()
            subjects: dict[str, list[Entry]] = {name: [] for name in store.subjects()}
            subjects |= {name: list(own) for name, own in groupby(entries, lambda entry: entry.subject)}
            screens = mornings.screens_for_list(store, subjects)
            results = {  # Those without a morning screen still have their result.
                name: person_result(trend_nights(own), sleep_study_of(store.person(name).facts()), own)
                for name, own in subjects.items()
                if own and name not in screens
            }
            straps = now.cards_of([heard for heard in store.statuses() if heard.is_home])
            answers = {name: _answers(store, name, own) for name, own in subjects.items()}
        people = [name for name, own in subjects.items() if not (own and all(one.simulated for one in own))]
        usual = self._settings.subject
        if len(people) > 1:  # Filling in any one name would be a guess.
            usual = ""
        elif usual == DEFAULT_SUBJECT and people:  # The settings name nobody, so offer the only person.
            usual = people[0]
        return self.render(
            "nights.html",
            reply,
            subjects=dict(sorted(subjects.items(), key=lambda pair: all(one.simulated for one in pair[1]))),
            screens=screens,
            results=results,
            straps=straps,
            faults=now.FAULTS,
            answers=answers,
            trained=trained,
            usual_subject=usual,
            store_state=backups.notices(self._settings.store),
        )

    def now(self) -> str:
        """Render the Now page without its cards."""
        return self.render("now.html", store_state=backups.notices(self._settings.store))

    def mornings(self, before: list[LastHeard]) -> str:
        """Render the Now page's morning screens. `before` is the statuses that were last read."""
        with open_store(self._settings.store, create=False) as store:
            screens = mornings.screens_for_now(store, store.statuses(before))
        return self.render("mornings.html", screens=screens)

    def night(self, night_id: int, reply: Reply) -> str:
        """Render one night's page, with its result and the forms that change or export it."""
        with open_store(self._settings.store, create=False) as store:
            entry, channels = store.entry(night_id), store.channels(night_id)
            is_trained = entry.subject in store.trained_subjects()
            parts, subjects = splitting.parts_of(store, entry), store.subjects()
            oximeter_files = store.oximeter_files(night_id) if entry.summary.oxygen else []
            additions, halves = store.additions(night_id), joining.possible_halves(store, entry)
            morning, listed_marks = morning_after(store, entry), marking.list_marks(store, night_id)
            timeline = timeline_of(entry, store.outline(night_id))
        lacking = {"ecg": not entry.has_ecg, "channels": not channels, "marks": not entry.marks}
        return self.render(
            "night.html",
            reply,
            entry=entry,
            morning=morning,
            timeline=timeline,
            listed_marks=listed_marks,
            is_trained=is_trained,
            subjects=subjects,
            recordings=[
                (part, *(clock_in(entry.whole, time_s) for time_s in (part.start_s, part.end_s)))
                for part in parts
            ],
            oximeter_files=oximeter_files,
            set_aside=[name for name in texts(additions, "ring") if name not in oximeter_files],
            with_additions=with_additions(additions),
            halves=halves,
            ends=[clock_in(entry.whole, time_s) for time_s in entry.trim_s or (0, entry.summary.duration_s)],
            middle=clock_in(entry.whole, entry.whole.summary.duration_s / 2),
            formats=[name for name in exports.SUFFIXES if name != "csv"],
            tables=[name for name in exports.SHOWN_TABLES if not lacking.get(name)],
            omissions=exports.omissions(entry, channels, "wfdb"),
        )

    def subject(self, name: str, reply: Reply) -> str:
        """Render one subject's page, with their treatments, CPAP days and details."""
        with open_store(self._settings.store, create=False) as store:
            subjects = store.subjects()
            if name not in (*subjects, self._settings.subject) and not any(
                name == heard.subject for heard in store.statuses()
            ):
                raise InputError(f"there is no subject {name!r}. Choose one under Nights.")
            person, entries = store.person(name), store.entries(name)
            facts, periods, days = person.facts(), person.periods(), card_days(person.cpap_days().values())
            return self.render(
                "subject.html",
                reply,
                name=name,
                subjects=subjects,
                entries=entries,
                answers=_answers(store, name, entries),
                periods=periods,
                excepted={
                    period: [one for one in excepted_nights(entries, period.name) if period.holds(one.date)]
                    for period in periods
                },
                facts=facts,
                fact_names=FACTS,
                bmi=body_mass_index(facts),
                baseline=baseline_of(facts),
                study=sleep_study_of(facts),
                cpap_days=days,
                cpap_use=cpap_use(days) if days else None,
                is_trained=name in store.trained_subjects(),
                **self._model_of(name, entries),
            )

    def _model_of(self, name: str, entries: Sequence[Entry]) -> dict[str, object]:
        """Return the model that judges a subject and the finished nights that another judged, or an error."""
        try:
            model = subject_model(self._settings, name) or population_model(self._settings)
        except MonitorError as error:
            return {"model": None, "model_error": error_flash(error).text, "judged_otherwise": []}
        others = [one for one in entries if one.model_digest != model.digest and one.state != "recording"]
        chosen = self._settings.model
        is_standard = not chosen.file and chosen.recipe == ModelSettings().recipe
        return {"model": model, "is_standard": is_standard, "judged_otherwise": others}


def _answers(store: Store, name: str, entries: Sequence[Entry]) -> list[treatment.Answer]:
    """Word, for each of a subject's treatments, how its nights compare with their baseline."""
    person = store.person(name)
    effects = effects_of(entries, person.periods(), baseline_of(person.facts()))
    return [treatment.answer_of(effect) for effect in effects]
