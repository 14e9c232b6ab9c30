import pytest

from monitor.person.body_size import body_mass_index

HEIGHTS = [
    *("180cm", "1,80 m", "1.8m", "1m80", "1 m 80 cm", "5 ft 11", "5'11\"", "5’11”", "5'11''", "71 in"),
    *("5 feet, 11 inches", "180 cm (5 ft 11)", "5'11 / 1.80 m", "5 ft 11 in, 71 in", "about 180 cm tall"),
]
WEIGHTS = [
    *("92kg", "92 KG.", "~92,0 kilos", "14 st 7", "92 kg (203 lb)", "203 lbs / 92 kg", "14st 7lb (203 lb)"),
    "14 stone and 7 pounds, 92 kg",
]


@pytest.mark.parametrize("height", HEIGHTS)
def test_a_height_in_any_notation_or_in_two_that_agree_gives_the_index(height):
    assert body_mass_index({"height": height, "weight": "92 kg"}) == pytest.approx(92 / 1.8**2, abs=0.15)


@pytest.mark.parametrize("weight", WEIGHTS)
def test_a_weight_in_any_notation_or_in_two_that_agree_gives_the_index(weight):
    assert body_mass_index({"height": "180 cm", "weight": weight}) == pytest.approx(92 / 1.8**2, abs=0.05)


@pytest.mark.parametrize(
    "typed",
    [
        *({"weight": one} for one in ("92 kg (250 lb)", "90-95 kg", "lost 30 kg", "92 kg, was 110 kg", "")),
        *({"weight": one} for one in ("14.13 st", "14 st 20", "92", "1,092 lb", "over 100 kg", "92 kg 203")),
        *(
            {"height": one}
            for one in ("tall", "5.11 ft", "180 cm (5 ft 2)", "1m8", "180 mm", "71", "5 ft 13")
        ),
    ],
    ids=str,
)
def test_what_is_unclear_gives_no_index(typed):
    assert body_mass_index({"height": "180 cm", "weight": "92 kg"} | typed) is None
