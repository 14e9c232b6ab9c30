"""A result in plain words, which never reassure further than the data goes."""

from dataclasses import dataclass
from itertools import pairwise

from monitor.events import Summary
from monitor.formats.recording import counted
from monitor.night.assessment import SEVERITY_BANDS, severity_of
from monitor.views.nights import ENOUGH_MIN, coverage, is_well_covered
from monitor.views.summary import PARTIAL_COVERAGE
from monitor.views.text import hours_and_minutes

AHI_SCALE_TOP = 45.0  # The least that a scale shows, so that the severe band is always in sight.


SEE_A_DOCTOR = "This is worth showing to a doctor. Only a sleep study can make a diagnosis."
TRUST_SYMPTOMS = "If you are sleepy by day or snore loudly, see a doctor whatever this report says."


@dataclass(frozen=True)
class Finding:
    tone: str  # A severity, or "unknown".
    headline: str
    sentences: list[str]
    caution: str | None = None


@dataclass(frozen=True)
class Band:
    name: str
    low: float
    high: float


def bands(top: float) -> list[Band]:
    """The severity bands, with the last one ending at `top`."""
    return [Band(name, low, high) for (low, name), (high, _) in pairwise([*SEVERITY_BANDS, (top, "")])]


def night_finding(night: Summary) -> Finding:
    if not night.assessed_min:
        nothing = "None of the recording could be judged, so it says nothing about apnea either way."
        return Finding("unknown", "This night could not be assessed", [nothing])
    assessed = hours_and_minutes(60 * night.assessed_min)
    seen = f"No apnea was detected in the {assessed} that could be assessed, which does not rule it out."
    if night.apnea_min:
        seen = (
            f"The heartbeat showed the pattern of apnea for {hours_and_minutes(60 * night.apnea_min)} of the "
            f"{assessed} that could be assessed, in {counted(night.episodes, 'episode')}."
        )
    caution = _caution(night)
    if night.ahi is None and night.assessed_min >= ENOUGH_MIN:
        headline = "Apnea was seen" if night.apnea_min else "No apnea was detected"
        return Finding("unknown", headline, [seen, "This method gives no AHI estimate."], caution)
    if night.ahi is None:
        headline = "Apnea was seen, but too little was assessed to grade it"
        return Finding(
            "unknown", headline if night.apnea_min else "Too little was assessed to tell", [seen], caution
        )

    severity = severity_of(night.ahi)
    low, high = night.ahi_range or (night.ahi, night.ahi)
    estimate = f"That suggests about {night.ahi:.1f} pauses or dips in breathing an hour"
    estimate += f", and a sleep study might well find from {low:.0f} to {high:.0f}." if high > low else "."
    if not is_well_covered(night) and severity in ("normal", "mild"):
        return Finding("unknown", "Inconclusive: too little was assessed", [seen, estimate], caution)
    if severity == "normal":
        doubt = f"Apnea in the {severity_of(high)} range is not ruled out. " * (severity_of(high) != severity)
        headline = "Few signs of sleep apnea" + " in the assessed time" * bool(caution)
        return Finding(severity, headline, [seen, estimate, doubt + TRUST_SYMPTOMS], caution)
    return Finding(severity, f"Signs of {severity} sleep apnea", [seen, estimate, SEE_A_DOCTOR], caution)


def _caution(night: Summary) -> str | None:
    cautions = []
    if coverage(night) < PARTIAL_COVERAGE:
        unknown = hours_and_minutes(night.duration_s - 60 * night.assessed_min)
        cautions.append(
            f"Only {coverage(night):.0%} of the recording was assessed. The other {unknown} is unknown, "
            "and may hold apnea."
        )
    if not is_well_covered(night) and (night.ahi is not None or night.assessed_min < ENOUGH_MIN):
        cautions.append("This is too little to speak for a whole night. Record another.")
    return " ".join(cautions) or None
