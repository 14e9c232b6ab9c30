"""The lines that report on training a subject's own model, and on deleting it."""

from typing import TYPE_CHECKING

from monitor.formats.recording import counted

if TYPE_CHECKING:
    from monitor.app.models.training import Trained

OFFER = "A night with an oximeter can teach the model this heart, so that the strap alone does better."


def trained_lines(trained: "Trained", undo: str) -> list[str]:
    """Say what a subject's new model learnt from, how much it gains, and where it is now used.

    `undo` says how to go back to the standard model, as in "with --forget".
    """
    subject, minutes = trained.subject, trained.normal_min + trained.apnea_min
    if ids := trained.oximeter_nights:
        noun = "nights" if len(ids) > 1 else "night"
        nights = f"{noun} {', '.join(map(str, ids))}"
        return [
            f"Trained a model for {subject} on {minutes:,.0f} minutes of {nights}, "
            f"{trained.apnea_min:,.0f} of them apnea.",
            "Its labels are the standard model's own verdicts on heart and oxygen together, not an expert's.",
            _gain_line(trained, "those labels, from the heartbeat alone,", "nights with the oximeter", undo),
            f"It now judges {subject}'s nights, with or without an oximeter."
            f"{rescored_words(trained.rescored)} Go back to the standard model {undo}.",
        ]
    return [
        f"Trained a model for {subject} on {minutes:,.0f} scored minutes, "
        f"{trained.apnea_min:,.0f} of them apnea.",
        _gain_line(trained, "the scoring", "scored nights", undo),
        f"watch and analyze now use it with --subject {subject}. Stored nights keep their results until "
        "nights rescore.",
    ]


def forgotten_line(subject: str, rescored: int) -> str:
    """Confirm that a subject's own model was deleted, and that `rescored` nights were judged again."""
    forgotten = f"{subject} no longer has a model of their own, and is judged as anyone else is."
    return forgotten + rescored_words(rescored)


def rescored_words(nights: int) -> str:
    """Return a sentence, after a space, on how many nights were judged again, or nothing if none were."""
    if not nights:
        return ""
    return f" {counted(nights, 'stored night')} {'was' if nights == 1 else 'were'} judged again."


def _gain_line(trained: "Trained", reference: str, more: str, undo: str) -> str:
    """Say how the new model's agreement on held-out data compares with that of the model it started from.

    `reference` names the labels that it is tested against, and `more` the nights to add if it did no better.
    """
    if trained.gain is None:
        return "That is too little to test it on, so the gain is not known."
    before, after = (round(100 * share, 1) for share in (trained.gain.before, trained.gain.after))
    tested = (
        "On parts of the nights that it did not learn from, "
        f"agreement with {reference} goes from {before} % to {after} %"
    )
    if trained.no_better:
        return (
            f"The new model did no better than the one it started from. {tested}. "
            f"Add {more}, or undo this {undo}."
        )
    return f"{tested} ({after - before:+.1f} points). Other nights may gain less."
