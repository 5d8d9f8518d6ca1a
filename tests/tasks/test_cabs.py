"""The Stimela cabs stay in step with the commands' options."""

import importlib
from pathlib import Path

import pytest

from tests.release.interface import cab_parameters, read_yaml

CONFIG = read_yaml("cabs.yml")


def parameters(cab):
    """Return the inputs and outputs that reach the command line."""
    merged = cab_parameters(CONFIG, cab, "inputs") | cab_parameters(CONFIG, cab, "outputs")
    return {name: schema for name, schema in merged.items() if "implicit" not in schema}


def spelling(name, schema):
    policies = schema.get("policies", {})
    prefix = "" if policies.get("positional") else policies.get("prefix", "--")
    return prefix + schema.get("nom_de_guerre", name)


@pytest.mark.parametrize("command", ["mlclean1d", "mlclean3d", "mlcleanqu", "mlcleancat"])
def test_a_cab_has_the_options_of_its_command(command):
    parser = importlib.import_module(f"rmtools_mlclean.cli.{command}").build_parser()
    actions = {(action.option_strings or [action.dest])[-1]: action for action in parser._actions}
    actions["--posterior"] = actions["--no-posterior"]
    del actions["--help"], actions["--version"]
    cab = CONFIG["cabs"][command]
    schemas = [(spelling(name, schema), schema) for name, schema in parameters(command).items()]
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
