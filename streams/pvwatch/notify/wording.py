"""A site's news as one message."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pvwatch.notify.news import News
from pvwatch.telemetry.plant import Plant

#: Chat services cut long messages short, and the page has the rest.
MAX_ITEMS = 20
#: What a chat would take for a call to its members, even in plain text.
_MENTION = re.compile(r"(?<=<)[@!#]|@(?=everyone|here|channel|all|room)")


class Letter(NamedTuple):
    title: str
    body: str


def letter(news: Sequence[News], plants: Mapping[str, Plant]) -> Letter:
    """Return plain text. `news` is of one site, or of one plant."""
    named = list(dict.fromkeys(each.plant for each in news))
    first = plants[named[0]]
    who = _name(first) if len(named) == 1 else f"{len(named)} plants at {first.site}"
    headlines = ", ".join(dict.fromkeys(each.headline for each in news))
    lines = [f"{_name(plants[e.plant])}: {e.headline}. {e.text}" for e in news[:MAX_ITEMS]]
    if len(news) > MAX_ITEMS:
        lines.append(f"And {len(news) - MAX_ITEMS:,} more: see the page.")
    return Letter(f"{who}: {headlines}", "\n\n".join(lines))


def _name(plant: Plant) -> str:
    name = " ".join("".join(c if c.isprintable() else " " for c in plant.name or plant.id).split())
    return _MENTION.sub("\\g<0>\N{ZERO WIDTH SPACE}", name)
