"""Handle the forms that add and remove a night's marks."""

import math
import re

from monitor.app.nights import marking
from monitor.errors import InputError
from monitor.events import Mark
from monitor.store import Store
from monitor.views.marks import marked_line, unmarked_line
from monitor.web.forms import Form

# The screens that have a form for marks. The query may hold only what `urlencode` writes.
_SCREEN = re.compile(r"(/nights/[0-9]{1,18}(/ecg)?|/now(/bed)?)(\?[A-Za-z0-9_.~%+=&/-]{1,4000})?")


def change_marks(store: Store, night_id: int, change: str, form: Form) -> str:
    """Add a mark if `change` is "mark", or else remove one, and return the message to show.

    The text is the field `quick`, from a button, or else `text`. The time is `at` in seconds, or else `time`
    as a user types it, or else now.
    """
    text = form.get("quick") or form.get("text", "")
    if change == "mark":
        at = _seconds(form["at"]) if form.get("at") else form.get("time", "").strip() or None
        mark = marking.add_mark(store, night_id, text, at)
        return marked_line(marking.listed(store.entry(night_id), mark))
    mark = marking.remove_mark(store, night_id, Mark(_seconds(form.get("at", "")), text))
    return unmarked_line(marking.listed(store.entry(night_id), mark))


def screen_of(form: Form) -> str | None:
    """Return the screen that a form asks to go back to, or None unless it is one of this server's own."""
    back = form.get("back", "")
    return back if _SCREEN.fullmatch(back) else None


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError("a mark's time is a number of seconds from the night's start, such as 3600.")
    return seconds
