import pytest

from monitor.config.file import load_settings

TEXT = '# Für Zoë\nsubject = "Zoë"\n[link]\nsilence_s = 12.5\n'


def loaded(folder, data):
    (folder / "saved.toml").write_bytes(data)
    return load_settings(folder / "saved.toml")


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(TEXT.encode("utf-16-le"), id="UTF-16 with no mark"),
        pytest.param(TEXT.encode("cp1252"), id="a Windows code page"),
        pytest.param(TEXT.replace("ë", "e\u0308").encode(), id="accents apart"),
        pytest.param(f"```toml\n{TEXT}```\n".encode(), id="a code fence"),
        pytest.param(TEXT.replace(" = ", "\xa0= ").encode(), id="no-break spaces"),
        pytest.param(TEXT.replace('"Zoë"', "“Zoë”").encode(), id="curly quotes"),
        pytest.param(TEXT.replace("12.5", '"12.5"').encode(), id="a number in quotes"),
    ],
)
def test_settings_survive_being_pasted_and_saved_again(tmp_path, data):
    settings = loaded(tmp_path, data)
    assert (settings.subject, settings.link.silence_s) == ("Zoë", 12.5)


@pytest.mark.parametrize("written", [rb'"C:\new\table"', rb'"C:\\new\\table"', rb"'C:\new\table'"])
def test_a_windows_path_keeps_its_backslashes(tmp_path, written):
    assert loaded(tmp_path, b"[store]\ndata_dir = " + written).store.data_dir == r"C:\new\table"
