"""Describe the public interface as plain data, and say how a later one breaks an earlier one."""

import dataclasses
import importlib
import inspect
from importlib.metadata import distribution
from importlib.resources import files

import yaml

import rmtools_mlclean
from rmtools_mlclean import Flag

MODULES = ("rmtools_mlclean", "rmtools_mlclean.tasks")


def describe():
    """Return each promise under a path, such as `commands/mlclean1d/--noise`."""
    return {**_python(), **_flags(), **_commands(), **_cabs()}


def breaks(released, current):
    """List the released promises that are gone or changed, and additions that callers must give."""
    found = [
        f"{path} was {promise}, and is {current.get(path, 'gone')}"
        for path, promise in released.items()
        if not _keeps(promise, current.get(path))
    ]
    owners = {path.rpartition("/")[0] for path in released}
    return found + [
        f"{path} is new, and required"
        for path, promise in current.items()
        if path not in released and promise.get("required") and path.rpartition("/")[0] in owners
    ]


def _keeps(promise, current):
    """A list, such as an option's choices, may grow. All else must stay as it is."""
    return current is not None and all(
        set(value) <= set(current.get(key, ()))
        if isinstance(value, list)
        else current.get(key) == value
        for key, value in promise.items()
    )


def _python():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"python/{module.__name__}.{name}"
            found[path] = {}
            if inspect.isclass(value):
                found[path] = {"bases": [base.__name__ for base in value.__mro__]}
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                found |= _parameters(path, value)
    task = importlib.import_module(MODULES[1]).mlclean
    found["casa/mlclean"] = {"methods": sorted(name for name in vars(task) if name[:2] != "__")}
    return found


def _parameters(path, function):
    found = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if name.startswith("_"):
            continue
        promise = found[f"{path}/{name}"] = {"by name": parameter.kind != parameter.POSITIONAL_ONLY}
        if parameter.kind != parameter.KEYWORD_ONLY:
            promise["position"] = place
        if parameter.default is parameter.empty:
            promise["required"] = True
        else:
            default = parameter.default
            promise["default"] = repr(
                sorted(default) if isinstance(default, frozenset) else default
            )
    return found


def _flags():
    return {
        f"flags/{name}": {"bit": int(bit), "explained": bit in rmtools_mlclean.FLAG_MEANINGS}
        for name, bit in Flag.__members__.items()
    }


def _commands():
    found = {}
    for script in distribution("rmtools_mlclean").entry_points.select(group="console_scripts"):
        actions = importlib.import_module(script.module).build_parser()._actions
        positional = [action for action in actions if not action.option_strings]
        for action in actions:
            promise = {"values": repr(action.nargs), "choices": list(action.choices or ())}
            if action.type in (int, float):
                promise["type"] = action.type.__name__
            if action.dest != "ncores":  # whose default is the machine's
                promise["default"] = str(action.default)
            if action.required:
                promise["required"] = True
            for name in action.option_strings or [f"argument {positional.index(action)}"]:
                found[f"commands/{script.name}/{name}"] = promise
    return found


def cab_parameters(config, cab, section):
    """Return a cab's inputs or outputs, with `_use` resolved."""
    own = dict(config["cabs"][cab][section])
    used = own.pop("_use", [])
    merged = {}
    for reference in [used] if isinstance(used, str) else used:
        merged |= config["lib"]["params"]["mlclean"][reference.rpartition(".")[2]]
    return merged | own


def read_yaml(name):
    return yaml.safe_load((files(MODULES[1]) / name).read_text())


def _cabs():
    config, found = read_yaml("cabs.yml"), {}
    groups = {
        f"cabs/{cab}/{section}": cab_parameters(config, cab, section)
        for cab in config["cabs"]
        for section in ("inputs", "outputs")
    }
    for name, recipe in read_yaml("recipe.yml").items():
        if isinstance(recipe, dict) and "steps" in recipe:
            groups[f"recipes/{name}"] = recipe["inputs"]
    kept = ("dtype", "required", "default", "choices", "element_choices", "nom_de_guerre")
    for path, parameters in groups.items():
        for name, schema in parameters.items():
            found[f"{path}/{name}"] = {key: schema[key] for key in kept if key in schema}
    return found
