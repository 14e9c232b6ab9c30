"""Subjects and their nights, kept in one SQLite file that is private to the user."""

from typing import TYPE_CHECKING

from monitor.errors import StoreError
from monitor.lazy import lazy_names
from monitor.night.entry import Entry
from monitor.store.entries import list_entries

if TYPE_CHECKING:
    from monitor.analysis.stored import rescore, stable_shares
    from monitor.store.recorder import Recorder
    from monitor.store.store import Store, open_store

# These names load on first use, as importing the engine takes longer than listing a thousand nights.
_HOMES = {"Recorder": "store.recorder", "Store": "store.store", "open_store": "store.store"}
_HOMES |= {"rescore": "analysis.stored", "stable_shares": "analysis.stored"}
__getattr__ = lazy_names(__name__, _HOMES)
__all__ = [
    "Entry",
    "Recorder",
    "Store",
    "StoreError",
    "list_entries",
    "open_store",
    "rescore",
    "stable_shares",
]
