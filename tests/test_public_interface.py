"""The library's promise. A line may be added to public_interface.txt, but never changed.

`python -m tests.test_public_interface` prints the interface as it now is.
"""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

from docs import make_reference
from docs.make_reference import public_modules, signature
from tests.support import ROOT

PINNED = Path(__file__).with_name("public_interface.txt")
PAGE = ROOT / "docs/library.md"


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


def test_the_reference_is_what_the_docstrings_say():
    assert make_reference.PAGE.read_text("utf-8") == make_reference.reference(), "make reference"


def test_the_example_on_the_page_gives_what_it_shows():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False)
    assert (failed, attempted > 0) == (0, True)


def test_importing_pvwatch_loads_no_numerical_library():
    script = "import sys, pvwatch; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


if __name__ == "__main__":
    print(*interface(), sep="\n")
