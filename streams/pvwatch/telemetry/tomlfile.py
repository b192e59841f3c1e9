"""TOML files as people save them, with errors that name the line, the key and the remedy."""

import io
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from pvwatch.telemetry.text import as_text, detect_encoding, name_key, quoted, suggestion
from pvwatch_models.errors import InputError

VERSION = 1
#: Room for over 100,000 plants.
MAX_BYTES = 64 * 2**20

#: The way to a value: table names, and positions in arrays of tables.
Keys = tuple[str | int, ...]
S = TypeVar("S", bound=msgspec.Struct)

_SYNTAX_HINTS = (
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas."),
    (r"=\s*[^\s\"'\[{\d+-]", "Put text in quotes."),
    (r"^\s*\[", "Give each table one header, and put a name with a space or a dot in quotes."),
    (r"", 'Write each key once, as key = 1.5 or key = "text".'),
)
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text in quotes",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


@dataclass(frozen=True)
class TomlFile:
    """A parsed file that can say where a key stands."""

    path: Path
    text: str
    data: dict[str, Any]

    def error(self, keys: Keys, problem: str) -> InputError:
        """Return an error that points at `keys`."""
        line = self._line_of(keys)
        place = f"{self.path}, line {line}" if line else str(self.path)
        name = ".".join(key for key in keys if isinstance(key, str))
        return InputError(f"{place}: {name}: {problem}" if name else f"{place}: {problem}")

    def check_version(self, keys: Keys, version: object) -> None:
        """Refuse a version of the format that this release does not know."""
        if str(version) != str(VERSION):
            problem = f"this pvwatch reads version {VERSION}, not {quoted(version)}."
            raise self.error(keys, f"{problem} Upgrade pvwatch.")

    def table(self, keys: Keys, value: object) -> dict[str, Any]:
        """Return `value`, which must be a table."""
        if not isinstance(value, dict):
            header = ".".join(key for key in keys if isinstance(key, str))
            raise self.error(keys, f"must be a table. Put its keys under a line [{header}].")
        return value

    def known(self, keys: Keys, value: object, names: Collection[str]) -> dict[str, Any]:
        """Return a table with its keys spelled as in `names`, and refuse any other key."""
        table: dict[str, Any] = {}
        for key, item in self.table(keys, value).items():
            same = [key] if key in names else [n for n in names if name_key(n) == name_key(key)]
            if not same:
                remedy = suggestion(key, names, f"Use one of: {', '.join(names)}.")
                raise self.error((*keys, key), f"unknown key. {remedy}")
            if same[0] in table:
                raise self.error((*keys, key), f"repeats {same[0]}. Keep one of them.")
            table[same[0]] = item
        return table

    def convert(self, keys: Keys, table: Mapping[str, Any], kind: type[S]) -> S:
        """Build a struct from a table, explaining the first value that does not fit."""
        values = self.known(keys, dict(table), kind.__struct_fields__)
        try:
            return msgspec.convert(values, kind, strict=False)
        except msgspec.ValidationError as error:
            problem, _, place = str(error).partition(" - at `$.")
            if not place:
                key = problem.split("`")[1]
                raise self.error(keys, f"{key} is missing. Add a line {key} = …") from None
            key = re.split(r"\W", place)[0]
            remedy = _choices(kind, key) or _remedy(problem)
            raise self.error(
                (*keys, key), f"{quoted(values[key])} does not fit. {remedy}"
            ) from None

    def _line_of(self, keys: Keys) -> int | None:
        """Find the line that defines the longest part of `keys`: tomllib keeps no positions."""
        wanted = [name_key(key) if isinstance(key, str) else key for key in keys]
        table: list[str | int] = []
        positions: dict[str, int] = {}
        best, best_line = 0, None
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)([^\]]+)\]", line):
                first, *rest = _parts(header[2])
                if header[1] == "[[" and not rest:
                    positions[first] = positions.get(first, -1) + 1
                table = [first, positions[first], *rest] if first in positions else [first, *rest]
                here = table
            else:
                here = [*table, *_parts(re.split("[=#]", line)[0])]
            if best < len(here) and here[: len(wanted)] == wanted[: len(here)]:
                best, best_line = min(len(here), len(wanted)), number
                if best == len(wanted):
                    break
        return best_line if keys else None


def load_toml(path: Path) -> TomlFile:
    """Read a TOML file in any common encoding. Its `version` is checked and removed."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES >> 20} MiB. Is this the right file?")
    text = _decoded(path, raw)
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "").rstrip("\x1a")
    try:
        file = TomlFile(path, text, tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, text, str(error)) from None
    file.check_version(("version",), file.data.pop("version", VERSION))
    return file


def _decoded(path: Path, raw: bytes) -> str:
    encoding = detect_encoding(raw[:1024])
    if encoding == "utf-8":
        for number, line in enumerate(raw.split(b"\n"), 1):
            # Western text has an accent here and there; a run of such bytes is another alphabet.
            if re.search(rb"[\x80-\xff]{4}", line) and "\ufffd" in line.decode(errors="replace"):
                raise InputError(f"{path}, line {number}: an unknown code page. Save it as UTF-8.")
    return as_text(io.BytesIO(raw), encoding).read()


def _parts(dotted: str) -> list[str]:
    return [name_key(part) for part in re.findall(r'"[^"]*"|\'[^\']*\'|[^.\s]+', dotted)]


def _choices(kind: type[msgspec.Struct], key: str) -> str:
    """Return the remedy for a key that takes one of a few words, or nothing for any other."""
    (hint,) = (field.type for field in msgspec.structs.fields(kind) if field.name == key)
    literals = [each for each in (hint, *get_args(hint)) if get_origin(each) is Literal]
    return f"Give {' or '.join(map(quoted, get_args(literals[0])))}." if literals else ""


def _remedy(problem: str) -> str:
    if length := re.match(r"Expected `(\w+)` of length (.*)", problem):
        size = length[2].replace(">=", "at least").replace("<=", "at most")
        return f"Give {size} {'characters' if length[1] == 'str' else 'values'}."
    expected = re.match(r"Expected `(.*?)`( [<>]=? [\d.e+-]+)?", problem)
    if not expected:
        return f"{problem}."
    kinds = [_TYPE_WORDS[kind] for kind in expected[1].split(" | ") if kind in _TYPE_WORDS]
    return f"Give {' or '.join(kinds)}{(expected[2] or '').removesuffix('.0')}."


def _syntax_error(path: Path, text: str, problem: str) -> InputError:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", problem)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    hint = next(hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
    cause = problem.partition(" (at ")[0]
    return InputError(f"{path}, line {number}: {quoted(line)} is not TOML ({cause}). {hint}")
