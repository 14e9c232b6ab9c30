"""Check and back up the store once a day, and gather what the page says of that and of any salvage."""

import asyncio
import logging
from contextlib import closing
from datetime import date

from monitor.app.backups import is_upkeep_due, keep_up, recent_news
from monitor.config import StoreSettings
from monitor.store import rotation
from monitor.views.backups import salvage_lines
from monitor.web.remedies import ON_THE_PAGE
from monitor.web.workers import Workers

LOOK_EVERY_S = 600.0

_log = logging.getLogger(__name__)


async def keep_up_daily(settings: StoreSettings) -> None:
    """Check and back up the store whenever that is due, until cancelled. A worker is started each time."""
    done_on = None
    while True:
        try:
            if await asyncio.to_thread(is_upkeep_due, settings, date.today(), done_on):
                done_on = date.today()
                with closing(Workers()) as workers:
                    await workers.run(keep_up, settings, done_on)
        except Exception as error:  # No failure may end the backups of later days.
            _log.warning(f"the store could not be checked and backed up: {error}")
        await asyncio.sleep(LOOK_EVERY_S)


def notices(settings: StoreSettings) -> dict[str, object]:
    """Return the values that `backups.html` shows."""
    news = recent_news(settings)
    return {
        "salvage_lines": [line.worded(ON_THE_PAGE) for one in news for line in salvage_lines(one)],
        "can_dismiss": any(one.salvage.is_finished for one in news),
        "backup_problem": rotation.read_state(settings).problem if settings.keep_backups else "",
        "backup_date": rotation.newest_date(settings, date.today()),
        "backup_folder": str(rotation.backup_folder(settings)),
    }
