"""Recognise what scorers call their events, in the main European languages.

The patterns match text that has been through `folded`.
"""

import re
import unicodedata
from functools import lru_cache

MAX_NAME_CHARS = 500  # Only this much of a name is looked at.

_WORD = (
    r"(?<!c)apn|[hi]y?popn|\bhyp\b|clear ?airway|atem(aussetzer|stillstand)|ademstop|andningsuppehall"
    r"|hengityskatko|bezdech|spłyceni|απνοι|υποπνοι|апно[эе]|г[иі]попно[эе]|呼吸暂停|低通气|無呼吸|低呼吸"
)
_KIND = (
    r"(ob?stru\w*|obstr?|obs?|ostr|obtura\w*|[csz]entra\w*|[cz]entr?|cn"
    r"|mix(ed|te|t[ao])?|mx|mist[ao]|gemischt\w*|gemengd\w*|gem|bland(ad|et)|mieszan\w+|smisen\w+)"
)
_LETTER = r"(ap?|h|h[iy]po|ipo)"
_APNEA = re.compile(
    rf"{_WORD}|\b{_LETTER}\W+{_KIND}\b|\b{_KIND}\W+{_LETTER}\b|^({_KIND}|h[iy]po|ipo)\.?$"
    r"|^([ocmuzg]\.?a|[ocmz]\.?h|[ah]\.?[ocm]|h|ha|caa|[ocm]sa)\.?$"
)
# In capitals, these count among other words too. MA can also stand for a micro-arousal.
_INITIALS = re.compile(r"(?<![^\W_])(O[AH]|CA|MH|MA(?!.*(?i:arous|veil)))(?![^\W_])")
_NAMESPACE = re.compile(r"\s*([^\W\d][\w. -]{0,30}):+(?=\s*[^\W\d])")
_SOURCE = re.compile(r"sleep|pressure|anal[iy]s|record")
_AROUSAL_OR_DIP = (
    r"arous|eveil|despert|risvegl|weckreak|wekreac|vakning|vagning|havahtum|wzbudz|probuz|пробужд"
    r"|des+at|entsatt|десатур"
)
# "No apnea" and "Arousal (apnea)" do not count as events, but "Hypopnea, no arousal" does.
_DENIED_BEFORE = re.compile(
    rf"\b(no[nt]?|kein\w*|ohne|pas|sans|sin|sem|senza|nessun\w*|geen|ingen|ei|brak|нет)\W+(\w+\W+)?$"
    rf"|^(micro\W?)?({_AROUSAL_OR_DIP})"
)
_DENIED = re.compile(r"\b(pos+ib\w+|moglich\w*|ends?|ende|einde|fin|fine|fim|free|index)\b|\bnot?$")
_OTHER = re.compile(
    "|".join([
        _AROUSAL_OR_DIP,
        r"sp ?o2|rera|flow ?limit|limita|flusslimit|cheyne|csr|\bpb\b|periodi|hypovent",
        r"brad[iy]|ta(ch|qu)[iy]|pulse",
        r"snor|ronfl|schnarch|ronqu|ronco|russament|snurk|snark|kuorsau|chrap|храп",
        r"stage|stad[ei]|wake|wach|wakker|vigilia|veglia|vaken|vagen|valve|czuwan|rem\b|^[ns]\d?$|^[wr]$",
        r"sleep|sommeil|schlaf|sueno|sonno|\bsono\b|slaap|somn|søvn",
        r"mo[u]?v[ei]m|beweg|\bp?lm|\bm[p]?j|leg|limb|jambe|\bbein|pierna",
        r"posi[tcz]|lage\b|supin|pron[eo]|left|right|upright|^dos$|ventre|gauche|droite|debout|rucken|bauch",
        r"links|rechts|aufrecht|izquierd|derech|sinistr|destr[ao]|esquerd|direit",
        r"leak|fuite|leck|fuga|pressure|[ie]pap|art[ei]fa|lights|lumiere|licht|luces|record|anal[iy]s",
        r"normal|flag|possible|notifi|warn|avertiss",
    ])
)  # fmt: skip


@lru_cache(maxsize=1024)
def is_apnea(name: str) -> bool:
    """Tell whether an event's name means an apnea or a hypopnea, of any kind."""
    initials = _INITIALS.search(name := bare_name(name))
    if initials and not changes_meaning(name[: initials.start()]):
        name = f"{name[: initials.start()]}apnea{name[initials.end() :]}"
    name = folded(name)
    found = _APNEA.search(name) or _APNEA.search(re.sub(r" ?[(\[|].*", "", name))
    return bool(found and not _DENIED_BEFORE.search(name[: found.start()]) and not _DENIED.search(name))


def is_hypopnea(name: str) -> bool:
    """Tell whether a name that passes `is_apnea` means a hypopnea. NSRR's `Unsure` is a class of hypopnea."""
    return bool(re.search(r"h[iy]p|ipo|\b[ocmz]?h\b|unsure|υποπ|г[иі]по|低", folded(bare_name(name))))


@lru_cache(maxsize=1024)
def is_event_name(name: str) -> bool:
    """Tell whether `name` is something that scorers mark, be it an apnea or not."""
    bare = folded(bare_name(name))
    return bool(is_apnea(name) or _APNEA.search(bare) or _OTHER.search(bare))


def bare_name(name: str) -> str:
    """Return a name as words, without its vocabulary or channel: `SRO:MixedApnea@@Flow` is `Mixed Apnea`.

    A prefix that itself names an event or denies one stays, as in `Arousal: apnea`.
    """
    name = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", name.partition("@@")[0][:MAX_NAME_CHARS])
    prefix = _NAMESPACE.match(name)
    return name[prefix.end() :] if prefix and not changes_meaning(prefix[1]) else name


def changes_meaning(affix: str) -> bool:
    """Tell whether the words around a name make it something else, and do not just say where it came from."""
    affix = _SOURCE.sub("", folded(affix))
    return bool(
        _APNEA.search(affix)
        or _OTHER.search(affix)
        or _DENIED.search(affix)
        or _DENIED_BEFORE.search(f"{affix} ")
    )


def folded(text: str) -> str:
    """Return `text` in lower case, with spaces for underscores and no accents, which exports often drop."""
    letters = unicodedata.normalize("NFKD", text.strip().casefold().replace("_", " "))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
