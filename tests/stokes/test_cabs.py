"""The Stimela cabs stay in step with the commands' options."""

import importlib
from importlib.resources import files
from pathlib import Path

import pytest
import yaml

CONFIG = yaml.safe_load((files("rmtools_mlclean.tasks") / "cabs.yml").read_text())


def parameters(cab):
    """Return the inputs and outputs that reach the command line, with `_use` resolved."""
    merged = {}
    for section in (dict(cab["inputs"]), dict(cab["outputs"])):
        used = section.pop("_use", [])
        for reference in [used] if isinstance(used, str) else used:
            merged |= CONFIG["lib"]["params"]["mlclean"][reference.rpartition(".")[2]]
        merged |= section
    return {name: schema for name, schema in merged.items() if "implicit" not in schema}


def spelling(name, schema):
    policies = schema.get("policies", {})
    prefix = "" if policies.get("positional") else policies.get("prefix", "--")
    return prefix + schema.get("nom_de_guerre", name)


@pytest.mark.parametrize("command", ["mlclean1d", "mlclean3d", "mlcleanqu"])
def test_a_cab_has_the_options_of_its_command(command):
    parser = importlib.import_module(f"rmtools_mlclean.cli.{command}").build_parser()
    actions = {(action.option_strings or [action.dest])[-1]: action for action in parser._actions}
    del actions["--help"], actions["--version"]
    cab = CONFIG["cabs"][command]
    schemas = [(spelling(name, schema), schema) for name, schema in parameters(cab).items()]
    assert cab["command"] == command
    assert {word for word, _ in schemas} == set(actions)
    assert [w for w, _ in schemas if w[0] != "-"] == [w for w in actions if w[0] != "-"]
    for word, schema in schemas:
        action = actions[word]
        assert (schema["dtype"] == "bool") == (action.nargs == 0), word
        assert schema.get("choices", []) == list(action.choices or []), word
        assert schema.get("required") or not action.required, word
        if kind := {float: "float", int: "int", Path: "File"}.get(action.type):
            assert kind in schema["dtype"], word
