"""Turn a scoring's sleep stages into the stretches of sleep that its AHI is counted over."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from monitor.events import FloatArray
from monitor.formats.recording import counted
from monitor.formats.scorings.event_names import bare_name, changes_meaning, folded, is_apnea, is_event_name

Row: TypeAlias = tuple[str, float, float]  # A name, an onset and a duration, in seconds.

STAGE_EPOCH_S = 30.0
SHORTEST_EPOCH_S = 15.0  # A shorter row, such as a spindle's, may name a stage but is not one.
MANY_EPOCHS = 20

_SAYS_STAGE = r"(?:sleep|stages?|state|schlaf|stadium)"
_MAY_BE_STAGE = re.compile(r"sleep|schlaf|sommeil|stag|stad|wake|rem\b")
_STAGE = re.compile(
    rf"\b{_SAYS_STAGE}{{0,2}}(?:"
    rf"(?P<asleep>(?:[ns]|(?:n|non) ?rem) ?[1-4]|{_SAYS_STAGE} ?[1-5]4?|r|(?:n ?|non ?)?rem|sws"
    r"|(?:non ?)?rapid ?eye ?movement|(?:light|deep|slow ?wave) ?sleep)"
    rf"|w|[ns] ?0|a?wake(?:fulness)?|wach|mt|movement ?time|unscored|not ?scored|{_SAYS_STAGE} ?[06-9?m]"
    rf"){_SAYS_STAGE}?(?![\w?])"
)


def stages_among(names: Iterable[str]) -> dict[str, bool]:
    """Return those of a scoring's names that are stages, each with whether it is a stage of sleep.

    A stage's name may have any words around it, as in `Auto N2 scored`, if another stage has the same words
    and they name no event. So `Arousal in N2` and a lone `REM density` are not stages.
    """
    by_affix: dict[str, dict[str, re.Match[str]]] = defaultdict(dict)
    for name in set(names):
        # What follows the stage in brackets or after a bar may differ from one stage to the next.
        beginnings = accumulate(re.split(r"(?=[(\[|])", folded(bare_name(name))))
        matches = (_STAGE.search(re.sub(r"[^\w?]+", " ", beginning)) for beginning in beginnings)
        found = next(filter(None, matches), None)
        # A name such as `S1 Wake`, which says both asleep and awake, is not understood.
        if found and len({bool(one["asleep"]) for one in _STAGE.finditer(found.string)}) == 1:
            around = re.sub(rf"{_SAYS_STAGE}|\d", "", _STAGE.sub("", found.string))
            by_affix[" ".join(around.split())][name] = found
    return {
        name: bool(found["asleep"])
        for affix, named in by_affix.items()
        if not affix or (len({found[0] for found in named.values()}) > 1 and not changes_meaning(affix))
        for name, found in named.items()
    }


def sleep_spans(rows: Sequence[Row]) -> FloatArray | None:
    """Return the start and end of each stage of sleep among a scoring's rows, or None if no row is a stage.

    A stage with no duration lasts until the next, or for one epoch if it is the last.
    """
    longest_s: dict[str, float] = defaultdict(float)
    for name, _, duration_s in rows:
        longest_s[name] = max(longest_s[name], duration_s)
    is_asleep = stages_among(name for name, most_s in longest_s.items() if not 0 < most_s < SHORTEST_EPOCH_S)
    stages = sorted(
        (onset_s, duration_s, is_asleep[name])
        for name, onset_s, duration_s in rows
        if name in is_asleep and np.isfinite(onset_s + duration_s)
    )
    if not stages:
        return None
    onsets_s, durations_s, are_asleep = np.array(stages, float).T
    next_s = np.append(onsets_s[1:], onsets_s[-1] + STAGE_EPOCH_S)
    ends_s = np.where(durations_s > 0, onsets_s + durations_s, next_s)
    spans_s: FloatArray = np.column_stack([onsets_s, ends_s])[are_asleep > 0]
    return spans_s


def doubt_stages(source: str, rows: Sequence[Row]) -> tuple[str, ...]:
    """Return a warning if many rows last one epoch, as stages do, under names that were not understood."""
    epochs = Counter(name for name, _, duration_s in rows if duration_s == STAGE_EPOCH_S)
    stages = stages_among(name for name, _, _ in rows)
    suspects = (name for name in epochs if _MAY_BE_STAGE.search(folded(name)) or not is_event_name(name))
    unknown = Counter({name: epochs[name] for name in suspects if name not in stages and not is_apnea(name)})
    if unknown.total() < MANY_EPOCHS:
        return ()
    examples = ", ".join(repr(name[:30]) for name, _ in unknown.most_common(4))
    return (
        f"{source} has {counted(unknown.total(), 'epoch')} of unknown kind, such as {examples}. If they are "
        "sleep stages, its AHI is wrong: call them W, N1, N2, N3 and REM.",
    )
