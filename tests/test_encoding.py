import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.encoding import decode_head, decode_text

ROWS = "".join(f"{index / 130:.4f},{index * 37 % 900 - 300}\n" for index in range(400))
WESTERN = ['subject = "Zoë"', 'subject = "Søren"', "time,ECG (µV)", "12,20,Hypopnée", "Zeit;Entsättigung"]
OTHERS = {
    "cp1250": "Początek;Czas trwania;Spłycenie oddechu",
    "cp1251": "Время,ЭКГ",
    "cp932": "時間,脈拍数,酸素飽和度",
    "cp936": "时间,心电图",
}


@pytest.mark.parametrize("rows", ["", ROWS], ids=["alone", "above numbers"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_keeps_its_letters(encoding, rows):
    texts = [
        f"{line}\n{rows}"
        for line in [*WESTERN, "Time,SpO₂", "812\n790", "onset,duration,type\n1300,20,無呼吸"]
    ]
    assert [decode_text(text.encode(encoding)) for text in texts] == texts


@pytest.mark.parametrize("rows", ["", ROWS], ids=["alone", "above numbers"])
@pytest.mark.parametrize("line", WESTERN)
def test_the_western_code_page_keeps_its_letters(monkeypatch, line, rows):
    monkeypatch.setattr("locale.getencoding", lambda: "UTF-8")
    assert decode_text(f"{line}\n{rows}".encode("cp1252")) == f"{line}\n{rows}"


@pytest.mark.parametrize("rows", ["", ROWS], ids=["alone", "above numbers"])
@pytest.mark.parametrize("code_page", OTHERS)
def test_a_computer_reads_its_own_code_page_and_utf_8(monkeypatch, code_page, rows):
    monkeypatch.setattr("locale.getencoding", lambda: code_page)
    text = f"{OTHERS[code_page]}\n{rows}"
    assert decode_text(text.encode(code_page)) == decode_text(text.encode()) == text


@pytest.mark.parametrize("code_page", OTHERS)
def test_numbers_survive_under_headings_in_another_computers_code_page(code_page):
    assert decode_text(f"{OTHERS[code_page]}\n{ROWS}".encode(code_page)).endswith(f"\n{ROWS}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_head_may_be_cut_inside_a_character(encoding):
    data = ("1300,20,Hypopnée ₂\n" * 20).encode(encoding)
    assert all(decode_head(data[:size]).startswith("1300,20,Hypopnée ₂\n") for size in range(200, 250))


@given(st.text(st.characters(exclude_categories=["Cc", "Cf", "Cs"])))
def test_utf_8_is_never_taken_for_anything_else(text):
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line", WESTERN)
def test_utf_16_keeps_western_letters_even_without_its_mark(line, encoding):
    assert decode_text(f"{line}\r\n{ROWS}".encode(encoding)) == f"{line}\n{ROWS}"


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_short_field_keeps_its_letters(encoding):
    assert decode_text("µV      ".encode(encoding)) == "µV      "
