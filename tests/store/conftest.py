import shutil

import pytest

from monitor.config import StoreSettings
from monitor.store.database import store_path
from tests.store.damage import fill
from tests.store.nights import SETTINGS


@pytest.fixture(scope="session")
def sound(tmp_path_factory):
    """The file of a store of four nights, which no test changes."""
    return fill(StoreSettings(str(tmp_path_factory.mktemp("sound"))))


@pytest.fixture
def path(sound, data_dir):
    """The test's own store, as a copy of `sound`."""
    data_dir.mkdir()
    return shutil.copy(sound, store_path(SETTINGS))
