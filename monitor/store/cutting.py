"""Shorten a live night that turns out to have ended earlier, at its last heartbeat."""

from monitor.store.database import Connection, insert
from monitor.store.records import record_tables
from monitor.store.stretches import Stretch, packed, part_before


def cut_night(db: Connection, night_id: int, end_s: float) -> None:
    """Delete everything that is stored of a night after `end_s`.

    The night's journal must already be packed into chunks. Its checkpoints are deleted too, since they
    describe a later time.
    """
    keys = {"night": night_id, "end_s": end_s}
    later = "FROM chunks WHERE night = :night AND end_s > :end_s"
    across = db.execute(f"SELECT kind, start_s, end_s, rate_hz, data {later} AND start_s <= :end_s", keys)
    kept = [part for row in across.fetchall() for part in part_before(Stretch(*row), end_s)]
    db.execute(f"DELETE {later}", keys)
    insert(db, "INSERT INTO chunks", [(night_id, *chunk) for chunk in packed(kept)])
    for table in record_tables():
        db.execute(f"DELETE FROM {table} WHERE night = :night AND start_s >= :end_s", keys)
    db.execute("UPDATE gaps SET end_s = :end_s WHERE night = :night AND end_s > :end_s", keys)
    db.execute(
        """UPDATE verdicts SET duration_s = :end_s - start_s
            WHERE night = :night AND start_s + duration_s > :end_s""",
        keys,
    )
    db.execute("DELETE FROM checkpoints WHERE night = :night", keys)
