"""Say what `setup` has heard from the monitor that it started."""

from monitor.app.service.proving import Proof
from monitor.views.signal.wording import strap_advice
from monitor.views.text import capitalized


def proof_words(proof: Proof) -> str:
    """Say what arrives, or else what keeps it from arriving and what to do about that."""
    status = proof.heard.status
    if status.link.needs_mending:
        return _sentence(status.link.detail)
    headline, advice = strap_advice(proof.strap, proof.heard)
    if not proof.has_beats:
        cause = status.link.detail or status.fault
        return f"{_sentence(f'{headline} ({cause})' if cause else headline)} {advice}"
    rate_bpm = status.vitals.heart_rate_bpm
    arrivals = "Heartbeats arrive" + (f", at {rate_bpm:.0f} a minute" if rate_bpm else "")
    if status.spo2 is not None:
        arrivals += f", and SpO2 is {status.spo2:.0f} %"
    if status.oximeter and proof.lacks_oxygen:
        way_out = "" if status.oximeter.needs_mending else " Put it on a finger, and close its app."
        return (
            f"{arrivals}, but no SpO2. {_sentence(status.oximeter.detail or 'the ring is silent')}{way_out}"
        )
    return f"{arrivals}. {headline}. {advice}"


def _sentence(words: str) -> str:
    return capitalized(words if words.endswith((".", "…")) else f"{words}.")
