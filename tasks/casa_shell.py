"""CASA's habits for a plain function: inp, go, default, tget, tput, taskhelp and the logger.

Importing CASA starts a log file and may download data, so it is used only if already imported.
"""

from __future__ import annotations

import functools
import inspect
import logging
import os
import re
import runpy
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_PRIORITIES = {logging.WARNING: "WARN", logging.ERROR: "SEVERE"}
_BLUE, _PLAIN = "\x1b[34m", "\x1b[0m"


def casa_task(function: Function) -> Function:
    """Give a function the attributes by which the CASA shell knows a task."""
    inputs = _Inputs(function)

    @functools.wraps(function)
    def task(*arguments: Any, **keywords: Any) -> Any:
        given = inspect.signature(function).bind(*arguments, **keywords).arguments
        # As with CASA's own tasks, the shell's variables count only in a call without arguments.
        values = inputs.defaults | given if given else inputs.current()
        if _shell():
            with suppress(OSError):  # a read-only folder is no reason to refuse the run
                inputs.save(values)
        with _casa_log(inputs.name, inputs.as_call(values)):
            return function(**values)

    for method in (inputs.inp, inputs.set_global_defaults, inputs.tget, inputs.tput):
        setattr(task, method.__name__, method)
    vars(task).update(_info_group_="analysis", _info_desc_=inputs.summary)
    if casashell := sys.modules.get("casashell"):
        casashell.extra_task_modules.append(sys.modules[function.__module__])
    return cast(Function, task)


class _Inputs:
    """A task's parameters as variables of the shell. Their help comes from its docstring."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = function.__name__
        parameters = inspect.signature(function).parameters
        self.defaults = {name: parameter.default for name, parameter in parameters.items()}
        manual = inspect.getdoc(function) or ""
        self.summary = manual.partition("\n")[0].rstrip(".")
        self.help = dict(re.findall(r"^    (\w+): (.*(?:\n        .*)*)", manual, re.MULTILINE))

    def current(self) -> dict[str, Any]:
        shell = _shell()
        return {name: shell.get(name, default) for name, default in self.defaults.items()}

    def as_call(self, values: Mapping[str, Any]) -> str:
        return f"{self.name}( {', '.join(f'{k}={_literal(v)!r}' for k, v in values.items())} )"

    def save(self, values: Mapping[str, Any], path: str | None = None) -> None:
        lines = [f"{name:13} = {_literal(value)!r}\n" for name, value in values.items()]
        text = f"{''.join(lines)}#{self.as_call(values)}\n"
        Path(path or f"{self.name}.last").write_text(text, encoding="utf-8")

    def inp(self) -> None:
        print(f"# {self.name} -- {self.summary}")
        width = max(shutil.get_terminal_size().columns - 42, 30)
        for name, value in self.current().items():
            shown = repr(_literal(value))
            changed = shown != repr(self.defaults[name]) and sys.stdout.isatty()
            shown = f"{_BLUE}{shown:23}{_PLAIN}" if changed else f"{shown:23}"
            lines = textwrap.wrap(" ".join(self.help.get(name, "").split()), width)
            print(f"{name:13} = {shown} # " + f"\n{'':39} # ".join(lines))

    def set_global_defaults(self) -> None:
        shell = _shell()
        for name in self.defaults:
            shell.pop(name, None)

    def tget(self, savefile: str | None = None) -> None:
        names = [savefile] if savefile else [f"{self.name}.last", f"{self.name}.saved"]
        found = next((name for name in names if Path(name).is_file()), None)
        self.set_global_defaults()
        if found is None:
            print(f"could not find {names[0]}; setting defaults instead")
            return
        saved = runpy.run_path(found)
        _shell().update({name: saved[name] for name in self.defaults if name in saved})

    def tput(self, outfile: str | None = None) -> None:
        self.save(self.current(), outfile)


def _shell() -> dict[str, Any]:
    """Return the CASA shell's variables; none outside it."""
    if "casashell" not in sys.modules:
        return {}
    from casashell.private.stack_manip import find_frame

    return find_frame() or {}


def _literal(value: Any) -> Any:
    """Return a value whose repr can be read back without imports."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_literal(item) for item in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


class _CasaHandler(logging.Handler):
    def __init__(self, casalog: Any, origin: str) -> None:
        super().__init__()
        self.casalog, self.origin = casalog, origin

    def emit(self, record: logging.LogRecord) -> None:
        self.casalog.post(record.getMessage(), _PRIORITIES.get(record.levelno, "INFO"), self.origin)


@contextmanager
def _casa_log(name: str, call: str) -> Iterator[None]:
    """Send the package's log to CASA's, between the marks that CASA's tasks leave."""
    if (casatasks := sys.modules.get("casatasks")) is None:
        yield
        return
    logger, handler = logging.getLogger("rmtools_mlclean"), _CasaHandler(casatasks.casalog, name)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    casatasks.casalog.origin(name)
    logger.info("##### Begin Task: %s #####", name)
    logger.info("%s", call)
    try:
        yield
    except Exception as error:
        logger.error("%s", error)
        raise
    finally:
        logger.info("##### End Task: %s #####", name)
        logger.removeHandler(handler)
        logger.setLevel(level)
