import json
import re

import pytest

from pvwatch.availability.as_json import solution_json
from pvwatch.availability.system import solve
from pvwatch.availability.system_file import load_system
from pvwatch_models.errors import InputError
from tests.support import ROOT, pvwatch

MARKOV = (ROOT / "examples/markov-plant.toml").read_text()
GENERAL = (ROOT / "examples/general-repair.toml").read_text()


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "system.toml").write_text(text, encoding=encoding)
        return load_system(tmp_path / "system.toml")

    return load


def test_the_command_solves_the_papers_plant_and_fits_its_surrogates():
    done = pvwatch("availability", ROOT / "examples/markov-plant.toml", "--json", "--surrogates")
    report = json.loads(done.stdout)
    assert done.stderr == ""
    assert (round(report["availability"], 6), report["states"]) == (0.985058, 24)
    assert report["state_probabilities"]["modules down"] == pytest.approx(4.6444e-5, rel=1e-3)
    assert report["surrogates"]["regression"]["coefficients"]["constant"]["vif"] is None


def test_the_general_example_gives_the_reference_figures_also_as_notepad_saves_it(load):
    solution = solve(load(GENERAL.replace("\n", "\r\n"), "utf-16"), [6])
    assert solution.availability == pytest.approx(0.787708, abs=1e-6)
    assert solution.over_time[0].unrepaired_profit == pytest.approx(9.850940, abs=1e-6)


def test_both_solvers_agree_where_both_apply(load):
    series = re.sub(r"required = \d\n", "", MARKOV)
    gamma = 'repair = { distribution = "gamma", mean_h = 2, shape = 1 }'
    chain = solve(load(series))
    general = solve(load(series.replace("repair_rate_per_h = 0.5", gamma)))
    assert chain.model != general.model
    assert general.state_probabilities == pytest.approx(chain.state_probabilities)
    assert general.improvements == pytest.approx(chain.improvements)
    assert general.mttf_h == pytest.approx(chain.mttf_h)
    curves = [[row.availability for row in each.over_time] for each in (general, chain)]
    assert curves[0] == pytest.approx(curves[1], abs=1e-7)


@pytest.mark.parametrize("text", [MARKOV, GENERAL], ids=["markov", "general"])
def test_a_system_that_never_fails_has_no_mttf(load, text):
    flawless = load(re.sub(r"failure_rate_per_h = .*", "failure_rate_per_h = 0", text))
    report = json.loads(solution_json(solve(flawless), None))
    assert (report["availability"], report["mttf_h"]) == (1, None)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (MARKOV, "= 0.002", "= -0.002", r'line 12: .*"controller", failure_rate_per_h is -0.002'),
        (MARKOV, "= 0.002", "= nan", r"line 12: .*failure_rate_per_h is nan"),
        (MARKOV, "= 0.7", "= 0", r"line 13: .*repair_rate_per_h is 0. Give a number above 0"),
        (
            MARKOV,
            "required = 3",
            "required = 5",
            r'line 6: .*"modules", required is 5, but units is 4',
        ),
        (MARKOV, "units = 4", "units = 4.5", r"line 5: .*a whole number"),
        (MARKOV, "units = 4", "units = " + "9" * 400, r"line 5: .*units is "),
        (MARKOV, "units = 4", "unit = 4", r'line 5: .*Did you mean "units"'),
        (MARKOV, "units = 4", "units = 9000", r'limit is 30,000.*"modules"'),
        (MARKOV, "repair_rate_per_h = 0.7", "", r'line 10: .*"controller" needs either'),
        (MARKOV, '"combiner"', '"inverter"', r'"inverter" stands twice'),
        (MARKOV, MARKOV, "", r"subsystems: none found"),
        (MARKOV, "# The", "version = 2\n#", r"reads version 1"),
        (GENERAL, '"fixed", mean_h = 1 ', '"weibul", mean_h = 1 ', r'line 12: .*mean "weibull"'),
        (GENERAL, '"fixed", mean_h = 8', '"gamma", mean_h = 8', r"line 23: .*needs a shape"),
        (GENERAL, "mean_h = 3", "mean_h = 3, shape = 2", r"line 29: .*shape has no meaning"),
        (GENERAL, "mean_h = 12", "mean_h = -12", r"line 24: .*mean_h is -12"),
        (GENERAL, "= 0.004", "= -1", r"line 28: .*degraded_failure_rate_per_h is -1"),
        (GENERAL, "waiting_rate_per_h = 0.5", "", r"line 19: .*waiting_rate_per_h is missing"),
        (GENERAL, '"panel"', '"panel"\nunits = 2\nrequired = 1', r'line 7: .*"panel" has spare'),
    ],
    ids=lambda value: "" if len(value) > 30 else value,
)
def test_a_wrong_value_is_refused_by_line_and_name(load, text, old, new, message):
    with pytest.raises(InputError, match=message):
        load(text.replace(old, new))
