"""What the page says about the store's state: a salvage, and the daily backups."""

from datetime import date

from monitor.app.backups import recent_news
from monitor.config import StoreSettings
from monitor.store import rotation
from monitor.views.backups import salvage_lines
from monitor.web.remedies import ON_THE_PAGE


def notices(settings: StoreSettings) -> dict[str, object]:
    """Return the values that `store_notices.html` shows."""
    news = recent_news(settings)
    return {
        "salvage_lines": [line.worded(ON_THE_PAGE) for one in news for line in salvage_lines(one)],
        "can_dismiss": any(one.salvage.is_finished for one in news),
        "backup_problem": rotation.read_state(settings).problem if settings.keep_backups else "",
        "backup_date": rotation.newest_date(settings, date.today()),
        "backup_folder": str(rotation.backup_folder(settings)),
    }
