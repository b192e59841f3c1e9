import re
import shlex

from tests.support import ROOT, pvwatch

PAGE = (ROOT / "docs/operations.md").read_text()


def test_the_first_run_works_as_shown(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    del rig.environment["PVWATCH_INFLUX_API"]
    for line in re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)[0].splitlines():
        _, *arguments = shlex.split(line)
        if arguments[0] == "worker":
            rig.worker(tmp_path / arguments[2], *arguments[3:-1])
            rig.drain()
        else:
            done = rig.run(*arguments)
            assert done.returncode == 0, done.stderr
    assert "Plants seen:  2" in done.stdout
    assert rig.rows("rejected") == []


def test_the_settings_table_lists_the_options_that_a_worker_has():
    table = PAGE.partition("## Settings")[2].partition("## Rights")[0]
    options = set(re.findall(r"^  (--[a-z-]+)", pvwatch("worker", "--help").stdout, re.MULTILINE))
    assert set(re.findall(r"--[a-z][a-z-]+", table)) == options - {"--fleet", "--help"}
