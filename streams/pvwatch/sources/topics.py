"""MQTT topic filters, in which `{plant}` or `{site}` may stand for a level or a part of one."""

import re
from collections.abc import Iterable

_NAME = re.compile(r"\{(plant|site)\}")


class TopicPattern:
    """Raises ValueError, with a remedy, for text that is no filter."""

    def __init__(self, text: str) -> None:
        levels = text.split("/")
        names = _NAME.findall(text)
        if not text or "\0" in text:
            raise ValueError('is empty. Give a filter such as "pv/{plant}/state".')
        if len(names) > 1 or re.search("[{}]", _NAME.sub("", text)):
            raise ValueError("may hold one {plant} or one {site}, and no other braces.")
        if "#" in levels[:-1] or any(len(each) > 1 and re.search("[+#]", each) for each in levels):
            raise ValueError("+ must be a whole level, and # the whole last level.")
        #: What the topic names: "plant", "site" or neither.
        self.names: str | None = names[0] if names else None
        #: The filter to subscribe to.
        self.filter = "/".join("+" if _NAME.search(level) else level for level in levels)
        self._regex = re.compile(_regex(levels), re.DOTALL)

    def match(self, topic: str) -> str | None:
        """Return the name that a matching topic holds, "" if it holds none, or else None."""
        found = self._regex.fullmatch(topic)
        return None if found is None else found[1] if self.names else ""


def without_overlaps(filters: Iterable[str]) -> list[str]:
    """Drop each filter that another covers: a broker may send a copy for every filter that fits."""
    distinct = sorted(set(filters))
    return [
        narrow
        for narrow in distinct
        if not any(wide != narrow and _covers(wide, narrow) for wide in distinct)
    ]


def _covers(wide: str, narrow: str) -> bool:
    if narrow.endswith("#") and not wide.endswith("#"):
        return False
    return TopicPattern(wide).match(narrow.removesuffix("/#")) is not None


def _regex(levels: list[str]) -> str:
    if levels[-1] == "#":
        return f"{_regex(levels[:-1])}(?:/.*)?" if levels[:-1] else ".*"
    return "/".join(
        "[^/]*" if level == "+" else "([^/]+)".join(map(re.escape, _NAME.split(level)[::2]))
        for level in levels
    )
