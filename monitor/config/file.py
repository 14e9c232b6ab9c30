"""Find, read, check and change a `config.toml`."""

import dataclasses
import difflib
import logging
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import platformdirs

from monitor.config import Settings
from monitor.encoding import decode_text
from monitor.errors import InputError
from monitor.limits import MAX_SETTINGS_BYTES

FILE_NAME = "config.toml"
_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_DECIMAL_COMMA = re.compile(r"^([ \t]*[\w.-]+[ \t]*=[ \t]*\d+),(\d{1,2}[ \t]*(?:#.*)?)$", re.MULTILINE)
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_CURLY_QUOTES = re.compile(r"^([^=#\n]+=[ \t]*)[“„]([^\"\n]*?)[”“]", re.MULTILINE)
# Pasted between double quotes, `C:\new` would hold a line break. Doubled backslashes are left alone.
_WINDOWS_PATH = re.compile(r"""^([^=#\n]+=[ \t]*)"([A-Za-z]:\\(?!\\)[^"'\n]*)\"""", re.MULTILINE)
_NUMBER_IN_QUOTES = re.compile(r"\d{1,12}(\.\d+)?")
_CAPITAL_BOOLEAN = re.compile(r"(?<==)[ \t]*(?:true|false)(?=[ \t]*(?:#.*)?$)", re.MULTILINE | re.IGNORECASE)
_NAMES_US = re.compile(r"\s*#.*apnea-monitor")  # Matched at the start of the file.

_log = logging.getLogger(__name__)


def load_settings(path: Path | None = None) -> Settings:
    """Read the settings in `path`, or else in the file that `find_file` finds. With no file, use defaults."""
    path = path or find_file()
    if path is None:
        return Settings()
    return _settings_in(path, _table_in(path, _as_toml(_read(path))))


def _table_in(path: Path, text: str) -> dict[str, Any]:
    """Parse the TOML `text` of the file at `path`."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write each setting as name = value, with text in "quotes".'
        ) from None


def _settings_in(path: Path, table: dict[str, Any]) -> Settings:
    """Check the parsed content of the file at `path`, and return the settings that it gives."""
    try:
        settings: Settings = _build(Settings(), table, "")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def setting_names() -> list[str]:
    """List the name of every setting, as in `link.bell`."""
    names = []
    for name, value in dataclasses.asdict(Settings()).items():
        names += [f"{name}.{key}" for key in value] if isinstance(value, dict) and value else [name]
    return names


def personal_file() -> Path:
    """Return the path of the settings file in the user's config folder, which need not exist."""
    return platformdirs.user_config_path("apnea-monitor", appauthor=False) / FILE_NAME


def text_with(path: Path, changes: Mapping[str, object]) -> str:
    """Return the text of the settings file at `path` with `changes` made, keeping its comments.

    The keys of `changes` are names such as `link.source`. If there is no such file, the text is a new one's.
    """
    import tomlkit

    document = tomlkit.parse(_as_toml(_read(path)) if path.exists() else "# apnea-monitor settings\n")
    for name, value in changes.items():
        table: Any = document
        *sections, key = name.split(".")
        for section in sections:
            table = table.setdefault(_as_written(table, section), {})
        table[_as_written(table, key)] = value
    return tomlkit.dumps(document)


def _as_written(table: Iterable[str], key: str) -> str:
    """Return `key` as `table` spells it, which may be with capitals, or unchanged if it is not there."""
    return next((written for written in table if written.lower() == key), key)


def find_file() -> Path | None:
    """Find the settings file to use when none is named: ours in the working folder, else the user's own."""
    here = Path(FILE_NAME)
    if here.is_file() and _is_ours(here):
        return here
    return personal_file() if personal_file().is_file() else None


def _is_ours(path: Path) -> bool:
    """Tell whether a `config.toml` is ours, since many programs keep a file of that name.

    It is ours if it begins with a comment that names apnea-monitor, or if it holds valid settings of ours and
    nothing else. Any other file gets a warning with the reason, because it may be ours with a mistake in it.
    """
    try:
        text = _as_toml(_read(path))
        if _NAMES_US.match(text):
            return True
        table = _table_in(path, text)
        _settings_in(path, table)
    except InputError as error:
        _log.warning("the %s in this folder is not used, as it may be another program's. %s", path, error)
        return False
    return any(value != {} for value in table.values())  # A file that sets nothing must not hide the user's.


def _read(path: Path) -> str:
    """Return the text of a settings file. Raise `InputError` if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings in {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_SETTINGS_BYTES:
        raise InputError(
            f"{path} is over {MAX_SETTINGS_BYTES:,} bytes, too large for settings. Check the path."
        )
    return decode_text(data)


def _as_toml(text: str) -> str:
    """Undo what word processors, web pages and local habits do to TOML, keeping its line numbers."""
    text = _CODE_FENCE.sub("", unicodedata.normalize("NFC", text).replace("\xa0", " "))
    text = _CURLY_QUOTES.sub(r'\1"\2"', text)
    text = _WINDOWS_PATH.sub(r"\1'\2'", text)
    text = _DECIMAL_COMMA.sub(r"\1.\2", text)
    return _CAPITAL_BOOLEAN.sub(lambda match: match[0].lower(), text)


def _build(defaults: Any, table: dict[str, Any], section: str) -> Any:
    """Return a copy of the dataclass `defaults` with the values of a TOML table, each of them checked.

    `section` is the prefix for names in errors, such as `link.`.
    """
    known = {field.name: field for field in dataclasses.fields(defaults)}
    changes = {}
    for written, value in table.items():
        key = written.lower()
        if key not in known:
            raise InputError(f"there is no setting {section + written!r}. {_suggestion(key, known, section)}")
        default = getattr(defaults, key)
        is_section = dataclasses.is_dataclass(default)
        if not (is_section or isinstance(default, dict)):
            changes[key] = _checked(section + key, value, type(default), known[key])
        elif not isinstance(value, dict):
            raise InputError(f"{key} is a section. Write [{key}] on a line, with its settings below.")
        elif is_section:
            changes[key] = _build(default, value, f"{key}.")
        else:
            changes[key] = {name: _checked(f"{key}.{name}", value[name], str, known[key]) for name in value}
    return dataclasses.replace(defaults, **changes)


def _suggestion(key: str, siblings: Iterable[str], section: str) -> str:
    """Advise on an unknown setting: name the closest one that exists, or else list the choices."""
    candidates = {name.rpartition(".")[2]: name for name in setting_names()}
    candidates |= {name: section + name for name in siblings}
    if close := difflib.get_close_matches(key, candidates, n=1):
        return f"Did you mean {candidates[close[0]]!r}?"
    return f"The choices here are {', '.join(siblings)}."


def _checked(name: str, value: object, kind: type, field: dataclasses.Field[Any]) -> object:
    """Convert a setting's value to `kind`, and check it against its field's range or choices."""
    if isinstance(value, str) and kind in (int, float) and _NUMBER_IN_QUOTES.fullmatch(value):
        value = float(value)
    if kind is float and type(value) is int:
        value = float(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not kind:
        raise InputError(f"{name} must be {_KIND_NAMES[kind]}.")
    if "range" in field.metadata:
        low, high = field.metadata["range"]
        if not low <= value <= high:
            raise InputError(f"{name} is {value}. Give a value from {low:,} to {high:,}.")
    if "choices" in field.metadata:
        value = str(value).lower()
        if value not in field.metadata["choices"]:
            raise InputError(f"{name} is {value!r}. Choose one of {', '.join(field.metadata['choices'])}.")
    return value
