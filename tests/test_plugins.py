import json
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.markdown import write_files
from tlmilp.testing import check_domain
from tlmilp_robot import RobotDomain


@pytest.mark.parametrize("name", ["decoy", "robot"])
def test_the_built_in_domains_conform(name):
    check_domain(name)


def test_the_conformance_check_catches_a_lax_plugin():
    class Lax(RobotDomain):
        def build(self, table, horizon):
            return super().build({key: value for key, value in table.items() if key != "no_such_key"}, horizon)

    with pytest.raises(AssertionError, match="unknown key"):
        check_domain(Lax())


def test_the_manuals_plugin_installs_and_runs(tmp_path, shell_environment):
    def run(*arguments):
        environment = shell_environment | {"PYTHONPATH": str(tmp_path / "site")}
        ran = subprocess.run(
            [sys.executable, "-m", *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    write_files(ROOT / "docs" / "plugins.md", tmp_path)
    run("pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", "site", "./battery")
    assert "battery" in run("tlmilp", "domains")
    (tmp_path / "b.toml").write_text(run("tlmilp", "new", "battery"))
    assert json.loads(run("tlmilp", "solve", "b.toml", "--json"))["completion_step"] == 7
    assert json.loads(run("tlmilp", "simulate", "b.toml", "--spec", "F[9,9] full", "--json"))["violations"] == 0
    run("pytest", "-p", "no:cacheprovider", "--import-mode=importlib", "battery/test_battery.py")


@pytest.mark.parametrize("source", ["import no_such_module", "raise SystemExit", "Plugin = 3", "def broken(:"])
def test_a_broken_plugin_is_reported_and_breaks_no_other(cli, write, tmp_path, monkeypatch, source):
    (tmp_path / "faulty-1.dist-info").mkdir()
    write("faulty-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: faulty\nVersion: 1\n")
    write("faulty-1.dist-info/entry_points.txt", "[tlmilp.domains]\nfaulty = faulty_plugin:Plugin\n")
    write("faulty_plugin.py", source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "faulty_plugin", raising=False)
    listed = cli("domains", "--json").json
    assert "broken" in listed["faulty"]["error"] and "description" in listed["decoy"]
    outcome = cli("solve", write("f.toml", 'domain = "faulty"'))
    assert outcome.code == 2 and "the plugin 'faulty' is broken" in outcome.err
    assert cli("new", "robot").code == 0
