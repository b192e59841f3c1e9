"""The closing account: what was read, repaired and set aside."""

import re
from collections import Counter
from collections.abc import Sequence

from pvwatch.telemetry.exports.feed import Feed
from pvwatch.telemetry.records import Rejected

_REASONS_SHOWN = 5
_REASONS_KEPT = 200
_WARNINGS_SHOWN = 8


class Account:
    """Counts as a stream is read."""

    def __init__(self, feeds: Sequence[Feed], warnings: Sequence[str]) -> None:
        self._feeds, self._warnings = feeds, warnings
        self.readings = self.events = self.repeats = self.conflicts = 0
        self._set_aside: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()
        self._examples: dict[str, Rejected] = {}

    def set_aside(self, what: str, rejected: Rejected) -> None:
        """Count a "record" or a "field"."""
        self._set_aside[what] += 1
        kind = re.sub(r'".*"|(?<!\w)[-+]?\d[-+:.,\w]*', "", rejected.reason)
        if kind in self._kinds or len(self._kinds) < _REASONS_KEPT:
            self._kinds[kind] += 1
            self._examples.setdefault(kind, rejected)

    def lines(self) -> list[str]:
        owners = {f.layout.owners[key] for f in self._feeds for key in f.survey.owners}
        plants = sum(bool(owner.id) for owner in owners)
        counts = ((plants, "plant"), (len(owners) - plants, "site"))
        whose = " and ".join(_some(*count) for count in counts if count[0]) or "0 plants"
        tables = {feed.layout.table.name for feed in self._feeds}
        lines = [
            f"Read {_some(self.readings, 'reading')} and {_some(self.events, 'event')} "
            f"of {whose} from {_some(len(tables), 'table')}."
        ]
        if repairs := self._repairs():
            lines.append(f"Repaired: {'; '.join(repairs)}.")
        if self._set_aside:
            parts = (_some(count, what) for what, count in self._set_aside.items())
            lines.append(f"Set aside {' and '.join(parts)}:")
            for kind, count in self._kinds.most_common(_REASONS_SHOWN):
                first = self._examples[kind]
                lines.append(f"  {count:,} like {first.source}, line {first.line}: {first.reason}")
        by_text: dict[str, list[str]] = {}
        for feed in self._feeds:
            for text in feed.warnings:
                by_text.setdefault(text, []).append(feed.layout.table.name)
        warnings = [
            *self._warnings,
            *(
                f"{first}{f' and {len(rest)} more' if rest else ''}: {text}"
                for text, (first, *rest) in by_text.items()
            ),
        ]
        lines += (f"Warning: {text}" for text in warnings[:_WARNINGS_SHOWN])
        if len(warnings) > _WARNINGS_SHOWN:
            lines.append(f"And {_some(len(warnings) - _WARNINGS_SHOWN, 'more warning')}.")
        return lines

    def _repairs(self) -> list[str]:
        unordered = {feed.layout.table.name for feed in self._feeds if not feed.survey.in_order}
        repairs = (
            (len(unordered), "put {} in time order", "table"),
            (self.repeats, "dropped {}", "repeated record"),
            (self.conflicts, "took the later file or line for {}", "conflicting reading"),
        )
        return [text.format(_some(count, noun)) for count, text, noun in repairs if count]


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
