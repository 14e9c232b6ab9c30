"""Write the report on one night."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from monitor.app.people.report_context import ReportContext
from monitor.events import Epoch, Json
from monitor.formats.recording import Recording
from monitor.night import Night
from monitor.night.assessment import HOUR_S
from monitor.night.breakdown import by_hour
from monitor.night.figures import contradicts_apnea
from monitor.night.local_time import next_change
from monitor.night.marks import shown_marks
from monitor.night.outcome import has_heart_caution
from monitor.person.means import cpap_use, night_means
from monitor.person.result import PersonResult
from monitor.store import Entry
from monitor.views.night_wording import night_finding
from monitor.views.readings import VERDICT_WORDS
from monitor.views.report.charts import AHI_SCALE_TOP, TICK_STEPS_S, TimeAxis, bands, bars
from monitor.views.report.doctor import doctor_page
from monitor.views.report.mask import mask_of
from monitor.views.report.page import Inlined, write_page
from monitor.views.rhythm_wording import BEAT_KEY, rhythm_findings, rhythm_sentences
from monitor.views.text import printable
from monitor.views.treatment import period_words, use_words
from monitor.views.trend_wording import person_finding
from monitor.views.wording import NO_ANSWER, Finding, advice_about_heart, chance


def write_night_report(
    path: Path,
    night: Night,
    *,
    subject: str,
    recording: Recording | None = None,
    entry: Entry | None = None,
    simulated: bool = False,
    background: ReportContext | None = None,
) -> Inlined:
    """Write a night's report to `path` as one HTML file, and return its inlined script and style sheet.

    `subject` is the sleeper's name, and `recording` supplies the ECG for the close-ups. `entry` gives a
    stored night's date, note and tags, and says whether it is simulated. Without one, `simulated` says so.
    `background` adds the model, and the person's details, treatments, result and usual ranges.
    """
    # These load much of scipy, which a trend report should not wait for.
    from monitor.methods import series
    from monitor.methods.coupling import sleep_spectrogram
    from monitor.views.report import lanes
    from monitor.views.report.close_ups import close_ups
    from monitor.views.report.ecg_strips import ECG_S, read_strips
    from monitor.views.report.rhythm import finding_paths, rhythm_strips

    context = background or ReportContext()
    time_axis = TimeAxis(
        night.started_at, next_change(night.started_at, night.duration_s) if night.started_at else None
    )
    span_s = max(night.duration_s, 1.0)
    runs = lanes.runs_of(night.epochs)
    rest = night.rest_period
    resting = [epoch for epoch in night.epochs if not rest or rest.start_s <= epoch.start_s < rest.end_s]
    judged = lanes.runs_of(resting) if rest else runs
    beat_times_s, rates_bpm = lanes.heart_rates(night)
    spectrogram = sleep_spectrogram(night)
    stable_share = spectrogram.stable_share if spectrogram else None
    unknown_s: Counter[str] = Counter()
    for epoch in night.epochs:
        if epoch.label == "unknown":
            unknown_s[epoch.reason or "no reason given"] += round(epoch.duration_s)
    means = night_means([night])
    hour_edges_s = sorted({0, *time_axis.multiples_s(0, night.duration_s, HOUR_S), night.duration_s})
    source = recording.name if recording else ""
    if entry:
        source, simulated = entry.source, entry.simulated
    result = context.morning.result if context.morning else None
    treatment = _treatment_words(night, entry, context)
    highest_ahi = max((night.ahi_range or (0, 0))[1], context.study.ahi if context.study else 0)
    episodes = close_ups(judged, beat_times_s, rates_bpm, lanes.saturations(night), time_axis)
    rhythm = rhythm_strips(night, time_axis)
    strips_s = [view.ecg_start_s for view in episodes] + [view.ecg_start_s for view in rhythm]
    marks = shown_marks(night)
    # Only the page can show the ECG at any moment, and only a report that it serves has links.
    viewer = f"/nights/{entry.id}/ecg?at=" if entry and context.links else None
    return write_page(
        path,
        "night.html",
        script="timeline.js",
        night=night,
        subject=subject,
        links=context.links,
        entry=entry,
        simulated=simulated,
        source=source,
        finding=_finding(night, entry),
        person=person_finding(result) if result and _adds_to(night, entry, result) else None,
        morning=context.morning,
        study=context.study,
        doctor=doctor_page(
            {"This recording alone" if result else "": means}, context, treatment, night.treatments, result
        ),
        card=use_words(cpap_use(context.cpap_days.values())) if len(context.cpap_days) > 1 else "",
        mask=mask_of(night, entry.true_start if entry else night.started_at, context.cpap_days),
        bands=bands(max(AHI_SCALE_TOP, 1.05 * highest_ahi)),
        time_axis=time_axis,
        span_s=span_s,
        ticks=time_axis.ticks(0, span_s, 6),
        verdicts=lanes.verdict_paths(runs),
        lanes=list(lanes.line_lanes(night, beat_times_s, rates_bpm)),
        positions=lanes.position_paths(night.epochs),
        has_oxygen=bool(night.oxygen),
        has_ecg=series.has_ecg(night),
        spectrogram=spectrogram,
        sleep=lanes.sleep_picture(spectrogram, night) if spectrogram else None,
        stable_is_doubtful=contradicts_apnea(stable_share or 0.0, night),
        hours=list(by_hour(night.epochs, beat_times_s, rates_bpm, hour_edges_s)),
        unknown_s=unknown_s.most_common(),
        close_ups=episodes,
        leading_strips=[view for view in rhythm if view.leads],
        further_strips=[view for view in rhythm if not view.leads],
        rhythm_words=rhythm_sentences(night, lambda time_s: time_axis.label(time_s, seconds=True)),
        rhythm_findings=rhythm_findings(night),
        rhythm_paths=finding_paths(night),
        ecg_strips=read_strips(recording, night.heartbeats, strips_s),
        beat_key=BEAT_KEY,
        marks=marks,
        marks_path=bars((mark.time_s, mark.time_s, 1.0) for mark in marks),
        viewer=viewer,
        rest=bars([(rest.start_s, rest.end_s, 1.0)]) if rest else None,
        ecg_s=ECG_S,
        script_data=_script_data(night, time_axis, span_s, viewer),
    )


def _finding(night: Night, entry: Entry | None) -> Finding:
    """Return the night's own result. Waking time can still warn, but it gives no other outcome."""
    finding = night_finding(night)
    if entry and entry.is_waking and night.screening in ("unlikely", "unclear"):
        headline = "This recording says nothing about your sleep"
        advice = advice_about_heart(NO_ANSWER) if has_heart_caution(night) else NO_ANSWER
        return replace(finding, outcome=None, headline=headline, advice=advice, evidence=())
    return finding


def _adds_to(night: Night, entry: Entry | None, result: PersonResult) -> bool:
    """Tell whether the person's result says more than the night's own, which on a first night it may not."""
    is_only_night = entry is not None and [one.id for one in result.recordings] == [entry.id]
    return not is_only_night or result.screening != night.screening or result.against_study is not None


def _treatment_words(night: Night, entry: Entry | None, context: ReportContext) -> str:
    """List a night's treatments with their dates, and any that were due but not used that night."""
    since = {one.name: f", {period_words(one)}" for one in context.periods if entry and one.holds(entry.date)}
    words = [printable(name) + since.get(name, "") for name in night.treatments]
    words += [f"no {printable(name)} this night" for name in (entry.excepted if entry else ())]
    return "; ".join(words) or "None given"


def _script_data(night: Night, time_axis: TimeAxis, span_s: float, viewer: str | None) -> Json:
    """Return what `timeline.js` needs to zoom the timeline, describe each moment and open the ECG there."""
    return {
        "viewer": viewer,
        "findings": rhythm_findings(night),
        "marks": [(mark.time_s, 0, mark.text) for mark in shown_marks(night)],
        "spanS": span_s,
        "zeroS": time_axis.zero_s,
        "change": time_axis.change,
        "hasClock": night.started_at is not None,
        "tickStepsS": TICK_STEPS_S,
        "epochS": night.epochs[0].duration_s if night.epochs else span_s,
        "readouts": [_readout(epoch) for epoch in night.epochs],
    }


def _readout(epoch: Epoch) -> str:
    """Describe an epoch's verdict and vitals in a line, which is shown when the pointer is over it."""
    from monitor.views.report.lanes import signal_quality

    vitals = epoch.vitals
    parts = [f"not assessed: {epoch.reason}" if epoch.label == "unknown" else VERDICT_WORDS[epoch.label]]
    if epoch.probability is not None:
        parts.append(f"chance of apnea {chance(epoch.probability)}")
    if vitals.heart_rate_bpm is not None:
        parts.append(f"{vitals.heart_rate_bpm:.0f} beats/min around then")
    if vitals.rmssd_ms is not None:
        parts.append(f"variability {vitals.rmssd_ms:.0f} ms")
    if epoch.lowest_spo2 is not None:
        parts.append(f"lowest oxygen {epoch.lowest_spo2:.0f}%")
    if epoch.position and epoch.position != epoch.reason:
        parts.append(epoch.position)
    if (quality := signal_quality(epoch)) is not None:
        parts.append(f"quality {quality:.0%}")
    return " · ".join(parts)
