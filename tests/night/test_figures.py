import pytest

from monitor.events import PositionTime
from monitor.night.figures import ahi_by_position, back_pct, is_worse_on_back
from tests.person.nights import summary_of


def night_in(**positions):
    """Return a night with these assessed minutes and minutes of apnea in each position."""
    times = tuple(PositionTime(name, minutes, minutes, apnea) for name, (minutes, apnea) in positions.items())
    return summary_of(10, positions=times)


@pytest.mark.parametrize(
    ("positions", "is_positional"),
    [
        ({"back": (100, 40), "side": (100, 20)}, True),
        ({"back": (100, 39), "side": (100, 20)}, False),
        ({"back": (100, 40), "side": (100, 5), "front": (100, 30)}, False),
        ({"back": (100, 9), "side": (100, 0)}, False),
        ({"back": (100, 40), "side": (29, 0)}, False),
        ({"side": (100, 0)}, False),
    ],
)
def test_cartwrights_rule_takes_twice_the_apnea_of_every_other_position(positions, is_positional):
    assert is_worse_on_back(night_in(**positions)) == is_positional


def test_time_upright_is_neither_supine_nor_non_supine():
    night = night_in(back=(60, 30), side=(20, 0), upright=(400, 0))
    assert back_pct(night) == 75
    assert ahi_by_position(night, on_back=False) is None
    assert back_pct(night_in(upright=(400, 0))) is None
