"""What was released at commit d2bb5d2 keeps working. That commit wrote the files in data/released; never edit them."""

import json
import shutil

import pytest

from tests import surface
from tests.conftest import ROOT

RELEASED = ROOT / "tests" / "data" / "released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())
COMMANDS = json.loads((RELEASED / "commands.json").read_text())


def test_every_released_call_still_binds():
    now = surface.signatures()
    for name, released in SURFACE["signatures"].items():
        by_position = [parameter for parameter in released if parameter[1].startswith("POSITIONAL")]
        required = {parameter[0] for parameter in released if parameter[2] == "required"}
        # One that was required may have gained a default.
        today = [[*parameter[:2], "required"] if parameter[0] in required else parameter for parameter in now[name]]
        assert today[: len(by_position)] == by_position, name
        assert all(parameter in today for parameter in released), name
        assert all(parameter[2] != "required" for parameter in today if parameter not in released), name


@pytest.mark.parametrize("kind", ["attributes", "flags"])
def test_every_released_name_is_still_there(kind):
    now = getattr(surface, kind)()
    assert {owner: set(names) - set(now[owner]) for owner, names in SURFACE[kind].items()} == {
        owner: set() for owner in SURFACE[kind]
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_released_files_give_the_same_answers_under_the_same_keys(cli, tmp_path, command):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    outcome, released = cli(*command.split(), "--json"), COMMANDS[command]
    assert outcome.code == released["code"]
    assert set(released["keys"]) <= surface.key_paths(outcome.json)
    assert {key: outcome.json[key] for key in released["values"]} == pytest.approx(released["values"], abs=1e-3)


def test_a_plan_file_keeps_its_columns(cli, tmp_path):
    cli("solve", RELEASED / "cart.toml", "--out", "plan.csv")
    new, old = (
        (folder / name).read_text().splitlines() for folder, name in ((tmp_path, "plan.csv"), (RELEASED, "cart.csv"))
    )
    assert (new[0], len(new)) == (old[0], len(old))
