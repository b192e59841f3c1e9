"""Write docs/reference.md from the docstrings of the public interface: `make reference`."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType

import pvwatch_models

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# API reference

Made from the docstrings by `make reference`. Units stand in square brackets, and at the ends of
names. [pvwatch as a library](library.md) has an example, and says what will keep working."""
_SECTION = re.compile(r"^([A-Z][\w ]+)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises")


def public_modules() -> list[ModuleType]:
    found = pkgutil.iter_modules(pvwatch_models.__path__, "pvwatch_models.")
    names = ["pvwatch", *(each.name for each in found if each.ispkg)]
    return [module for module in map(importlib.import_module, names) if module.__all__]


def signature(function: object) -> str:
    """Leave out the types, which each version of Python and numpy spells in its own way."""
    try:
        parameters = inspect.signature(function).parameters.values()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return ""
    public = [each for each in parameters if not each.name.startswith("_")]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in public]))


def as_markdown(docstring: str) -> Iterator[str]:
    """Yield the paragraphs of a docstring in NumPy's style."""
    summary, *sections = _SECTION.split(docstring)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"*{title}*"
        if title not in _LISTS:
            yield body.strip()
            continue
        lines = []
        for head, text in re.findall(r"^(\S.*)\n?((?:\s+.*\n?)*?)(?=^\S|\Z)", body, re.MULTILINE):
            name, _, kind = head.partition(" : ")
            label = f"`{name}` ({kind})" if kind else f"`{name}`"
            lines.append(f"- {label}: {' '.join(text.split())}".removesuffix(": "))
        yield "\n".join(lines)


def own_docstring(value: object) -> str:
    """Return what an author wrote, and not what a dataclass or a named tuple makes up."""
    text = inspect.cleandoc(getattr(value, "__doc__", None) or "")
    return "" if text.startswith((f"{getattr(value, '__name__', '')}(", "Alias for")) else text


def describe(name: str, value: object) -> Iterator[str]:
    if not callable(value):
        yield from (f"### `{name}`", f"A constant, of the type `{type(value).__name__}`.")
        return
    yield from (f"### `{name}`", f"```python\n{name}{signature(value)}\n```")
    yield from as_markdown(own_docstring(value))
    for member, attribute in vars(value).items() if inspect.isclass(value) else ():
        is_property = isinstance(attribute, property | cached_property)
        is_method = inspect.isfunction(attribute) or isinstance(
            attribute, staticmethod | classmethod
        )
        if not member.startswith("_") and (is_property or is_method):
            call = re.sub(r"^\(self(, )?", "(", signature(getattr(value, member)))
            yield f"#### `{name}.{member}{call}`"
            yield from as_markdown(own_docstring(getattr(value, member)))


def reference() -> str:
    parts = [INTRODUCTION]
    for module in public_modules():
        parts += [f"## `{module.__name__}`", *as_markdown(own_docstring(module))]
        for name in sorted(module.__all__):
            parts += describe(name, getattr(module, name))
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
