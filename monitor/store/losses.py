"""The flag of a night that damage to the store has left incomplete. It is the code of the night's caution."""

from monitor.night.cautions import AFTER_DAMAGE
from monitor.store.database import Connection

_IS_LOSS = f"mark IN {tuple(AFTER_DAMAGE)}"
# For a query on `nights`: the column `loss`, which holds a night's flag, or null if the night is whole.
LOSS_COLUMN = f"(SELECT min(mark) FROM marks WHERE night = id AND {_IS_LOSS}) AS loss"


def set_loss(db: Connection, night_id: int, loss: str | None) -> None:
    """Replace a night's flag with `loss`. None says that the night is whole."""
    db.execute(f"DELETE FROM marks WHERE night = ? AND {_IS_LOSS}", [night_id])
    if loss:
        db.execute("INSERT INTO marks VALUES (?, ?)", [night_id, loss])
