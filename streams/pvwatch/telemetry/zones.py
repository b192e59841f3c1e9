"""The time zone of a file's stamps: an IANA name, or a fixed offset such as UTC+05:30."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?").fullmatch


def find_zone(name: str) -> dt.tzinfo | None:
    """Return the zone that `name` spells, if it spells one."""
    if found := _OFFSET(name):
        offset = dt.timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return dt.timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def fixed_zone_name(offset_s: float) -> str:
    """Return the name of a fixed offset from UTC: IANA's, whose sign is reversed, if it has one."""
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    if minutes or offset_s < -12 * 3600:
        return f"UTC{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"
    return f"Etc/GMT{'+' if offset_s < 0 else '-'}{hours}" if hours else "UTC"
