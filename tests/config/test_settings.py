import re
import tomllib

import pytest

from monitor.config import Settings
from monitor.config.file import load_settings, setting_names
from monitor.errors import InputError
from tests.conftest import ROOT


def write(folder, text):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.toml").write_text(text, encoding="utf-8")
    return folder / "config.toml"


def test_the_shipped_file_lists_every_setting_with_its_default_and_a_comment():
    text = (ROOT / "config.toml").read_text(encoding="utf-8")
    listed = []
    for name, value in tomllib.loads(text).items():
        listed += [f"{name}.{key}" for key in value] if isinstance(value, dict) and value else [name]
    assert sorted(listed) == sorted(setting_names())
    assert load_settings(ROOT / "config.toml") == Settings()
    assert all(line.startswith("# ") for line in re.findall(r"^(.*)\n\w+ = ", text, re.MULTILINE))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[window]\ndelay_epoch = 2", "Did you mean 'window.delay_epochs'?"),
        ("[windw]\nepoch_s = 20", "Did you mean 'window'?"),
        ("baud = 9600", "Did you mean 'serial.baud'?"),
        ("[serial]\nbaud = 'fast'", "serial.baud must be a whole number"),
        ("[window]\nepoch_s = nan", "from 10 to 120"),
        ("[model]\nrecipe = 'best'", "one of rhythm, paper"),
        ("window = 3", "window is a section"),
        ("[link]\nbell = yes", "line 2"),
    ],
)
def test_a_mistake_in_the_working_folder_is_named(tmp_path, caplog, text, message):
    write(tmp_path, text + "\n")
    assert load_settings() == Settings()
    (warning,) = caplog.messages
    assert "is not used" in warning
    assert message in warning


@pytest.mark.parametrize(
    ("text", "message"), [("[windw]\nepoch_s = 20", "Did you mean 'window'?"), ("bell = yes", "line 2")]
)
def test_a_mistake_is_an_error_in_a_file_that_names_us_or_is_asked_for(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_settings(write(tmp_path, f"\n{text}"))
    write(tmp_path, f"# apnea-monitor settings\n{text}")
    with pytest.raises(InputError, match=re.escape(message)):
        load_settings()


@pytest.mark.parametrize(
    "text", ['subject = "Zoë"', "[window]\nepoch_s = 20", "[LINK]\nBell = True", '[devices]\n"a/b" = “Zoë”']
)
def test_a_file_of_nothing_but_our_settings_is_used_without_naming_us(tmp_path, caplog, text):
    path = write(tmp_path, text)
    assert load_settings() == load_settings(path) != Settings()
    assert not caplog.messages


@pytest.mark.parametrize(
    "text",
    [
        "baseURL = 'x'\ntitle = 'My blog'\n[model]\nlayers = 3",
        "[server]\nhost = 'localhost'\nport = 8080",
        "[mqtt]\nhost = 'broker'\nusername = 'a'\npassword = 'b'",
        "[store]\npath = '/var/lib/other'",
        "[page]\nport = 'auto'",
        "name = 'apnea-monitor-deploy'",
        "{% if debug %}\nport: 80",
        pytest.param("# padding\n" * 200_000, id="too large"),
        "",
    ],
)
def test_another_programs_file_is_passed_over_for_the_users_own(tmp_path, monkeypatch, text):
    monkeypatch.setattr("platformdirs.user_config_path", lambda *args, **kwargs: tmp_path / "personal")
    write(tmp_path / "personal", "subject = 'Zoë'")
    write(tmp_path, text)
    assert load_settings() == Settings(subject="Zoë")


def test_a_password_is_in_no_error_and_no_repr(tmp_path):
    assert "hunter2" not in repr(load_settings(write(tmp_path, "[mqtt]\npassword = 'hunter2'")))
    with pytest.raises(InputError) as error:
        load_settings(write(tmp_path, "[mqtt]\npassword = hunter2"))
    assert "hunter2" not in str(error.value)
