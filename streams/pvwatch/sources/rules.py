"""The `[[messages]]` entries of a mapping file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from msgspec import Struct

from pvwatch.sources.topics import TopicPattern
from pvwatch.telemetry.exports.mapping import ColumnRule, column_rules, listed
from pvwatch.telemetry.fleet import Fleet, check_timezone
from pvwatch.telemetry.quality import PLANT_ONLY
from pvwatch.telemetry.text import quoted, suggestion
from pvwatch.telemetry.tomlfile import Keys, TomlFile, load_toml

_SHIPPED = Path(__file__).with_name("mappings")


class MessageRule(Struct, frozen=True, eq=False):
    """One entry. With no columns, a message has pvwatch's own names."""

    #: An MQTT filter, which also matches a POST's path.
    topic: str | None = None
    #: For InfluxDB's points, however they come.
    measurement: str | None = None
    #: The entry takes only messages that have these values.
    where: dict[str, str | int] = {}
    plant: str | None = None
    site: str | None = None
    plant_column: str | None = None
    site_column: str | None = None
    plant_ids: dict[str, str] = {}
    #: Unset, it is a point's own time, or else the time of arrival.
    time_column: str | list[str] | None = None
    time_format: str | None = None
    timezone: str | None = None
    time_label: Literal["end", "start"] = "end"
    decimal: Literal[".", ","] = "."
    missing: list[str | float] = []
    columns: dict[str, ColumnRule] = {}
    #: Each plant's own columns beside those, in a message that speaks for several.
    plants: dict[str, dict[str, ColumnRule]] = {}

    @property
    def column_sets(self) -> list[Mapping[str, ColumnRule]]:
        return [self.columns | own for own in self.plants.values()] or [self.columns]


def load_rules(path: Path, fleet: Fleet) -> list[MessageRule]:
    """Return the entries of a mapping file, or of the shipped mapping that `path` names."""
    shipped = _SHIPPED / f"{str(path).lower()}.toml"
    is_name = len(path.parts) == 1 and not path.is_file() and shipped.is_file()
    file = load_toml(shipped if is_name else path)
    entries = file.known((), file.data, ("files", "messages")).get("messages")
    if not isinstance(entries, list) or not entries:
        raise file.error(("messages",), "start each entry with a line [[messages]].")
    return [_rule(file, ("messages", i), entry, fleet) for i, entry in enumerate(entries)]


def _rule(file: TomlFile, keys: Keys, entry: object, fleet: Fleet) -> MessageRule:
    values = file.known(keys, entry, MessageRule.__struct_fields__)
    values["columns"] = column_rules(file, (*keys, "columns"), values.get("columns", {}))
    values["plants"] = {
        id_: column_rules(file, (*keys, "plants", id_), columns)
        for id_, columns in file.table((*keys, "plants"), values.get("plants", {})).items()
    }
    if not isinstance(values.get("missing", []), list):
        values["missing"] = [values["missing"]]
    rule = file.convert(keys, values, MessageRule)
    if rule.topic is None and rule.measurement is None:
        raise file.error(keys, 'add a topic, such as "pv/{plant}/state", or a measurement.')
    if rule.timezone is not None:
        check_timezone(file, (*keys, "timezone"), rule.timezone)
    for columns in rule.column_sets:
        for field, column in columns.items():
            if not all(isinstance(path, str) for path in listed(column.column)):
                problem = 'give a path in quotes, such as "ac.power", or "" for a bare number.'
                raise file.error((*keys, "columns", field), problem)
    _check_owner(file, keys, rule, fleet)
    return rule


def _check_owner(file: TomlFile, keys: Keys, rule: MessageRule, fleet: Fleet) -> None:
    try:
        in_topic = None if rule.topic is None else TopicPattern(rule.topic).names
    except ValueError as error:
        raise file.error((*keys, "topic"), str(error)) from None
    ways = (in_topic, rule.plant, rule.site, rule.plant_column, rule.site_column, rule.plants)
    if sum(map(bool, ways)) > 1:
        problem = "name the plant or site in one way only: by the topic, plant, site,"
        raise file.error(keys, f"{problem} plant_column, site_column or plants.")
    of_site = in_topic == "site" or rule.site or rule.site_column
    if of_site and rule.columns.keys() & PLANT_ONLY:
        raise file.error(keys, "a site shares only weather. For power, name a plant.")
    named: list[tuple[Keys, str | None]] = [(("plant",), rule.plant), (("site",), rule.site)]
    named += [(("plants", id_), id_) for id_ in rule.plants]
    named += [(("plant_ids", name), id_) for name, id_ in rule.plant_ids.items()]
    known = {plant.site for plant in fleet.values() if plant.site} if of_site else fleet.keys()
    for key, name in named:
        if name is not None and name not in known:
            what = "site" if of_site else "plant"
            remedy = suggestion(name, known, "Add it there.")
            problem = f"the fleet file has no {what} {quoted(name)}. {remedy}"
            raise file.error((*keys, *key), problem)
