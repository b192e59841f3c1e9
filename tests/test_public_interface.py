"""The library's promise. A line may be added to public_interface.txt, but never changed.

`python -m tests.test_public_interface` prints the interface as it now is.
"""

import doctest
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pvwatch_models
from tests.support import ROOT

PINNED = Path(__file__).with_name("public_interface.txt")
PAGE = ROOT / "docs/library.md"


def public_modules():
    found = pkgutil.iter_modules(pvwatch_models.__path__, "pvwatch_models.")
    names = ["pvwatch", *(each.name for each in found if each.ispkg)]
    return [importlib.import_module(name) for name in names]


def signature(function):
    """Leave out the types, which each version of Python and numpy spells in its own way."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ""
    public = [each for each in parameters if not each.name.startswith("_")]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in public]))


def describe(name, value):
    yield name + signature(value)
    if inspect.isclass(value):
        ours = [kind for kind in value.__mro__ if kind.__module__.startswith("pvwatch")]
        members = {each for kind in ours for each in [*vars(kind), *inspect.get_annotations(kind)]}
        for member in sorted(each for each in members if not each.startswith("_")):
            yield f"{name}.{member}{signature(getattr(value, member, None))}"


def interface():
    return [
        line
        for module in public_modules()
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_the_public_interface_is_the_pinned_one():
    assert interface() == PINNED.read_text().splitlines()


def test_the_page_names_exactly_the_public_interface():
    rows = re.findall(r"^\| `(pvwatch\S*)` \| (.*) \|$", PAGE.read_text(), re.MULTILINE)
    named = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    assert named == {module.__name__: set(module.__all__) for module in public_modules()}


def test_the_example_on_the_page_gives_what_it_shows():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False)
    assert (failed, attempted > 0) == (0, True)


def test_importing_pvwatch_loads_no_numerical_library():
    script = "import sys, pvwatch; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


if __name__ == "__main__":
    print(*interface(), sep="\n")
