import pytest

from monitor.formats.text.dialect import ONE_COLUMN, sniff_separator


@pytest.mark.parametrize(
    ("line", "separator"),
    [
        ("12,5;20,0;Hypopnea", ";"),
        ('1300,20,"Apnea; central"', ","),
        ("12,5 20,0", " "),
        ("12,5 20 Obstructive Apnea", " "),
        ("Hypopnea 130 20,5", " "),
        ("2024-03-01 23:05:10,95", ","),
        ("Thu Mar 21 23:50:00 2024,95", ","),
        ("11:50:00PM Mar 21 2024,95", ","),
        ("95,21 Mar 2024 23:50:00", ","),
    ],
)
@pytest.mark.parametrize("may_be_one_column", [True, False])
def test_a_comma_separates_cells_unless_it_is_a_decimal_mark(line, separator, may_be_one_column):
    assert sniff_separator([line] * 5, may_be_one_column=may_be_one_column) == separator


def test_two_numbers_are_two_cells_where_one_column_is_ruled_out():
    lines = ["130,5", "250,8", "410,9"]
    assert (sniff_separator(lines), sniff_separator(lines, may_be_one_column=False)) == (ONE_COLUMN, ",")
