"""Every released name, parameter, setting and flag is still there. The recorded lists only ever grow."""

import dataclasses
import inspect
from pathlib import Path

import typer

import geoopt
import geoopt.geostats
import geoopt.report
from geoopt.cli import app
from geoopt.settings import Settings, _keys
from geoopt.study.settings import StudySettings


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.POSITIONAL_ONLY):
            yield f"{name}({parameter.name}) at {place}"
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"{name}({parameter.name})" + " optional" * (parameter.default is not parameter.empty)


def _members(name, thing):
    yield name
    if inspect.isclass(thing) and issubclass(thing, Settings):
        yield from (f"{name}.{field}" for field in thing.model_fields)
    elif inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, BaseException)):
        yield from _parameters(name, thing)
    if not inspect.isclass(thing):
        return
    yield from (
        f"{name}.{field.name}" for field in (dataclasses.is_dataclass(thing) and dataclasses.fields(thing)) or ()
    )
    for base in (base for base in thing.__mro__ if base.__module__.startswith("geoopt")):
        for member in (member for member in vars(base) if not member.startswith(("_", "model_"))):
            yield f"{name}.{member}"
            if inspect.isroutine(method := getattr(thing, member)) and callable(method):
                yield from _parameters(f"{name}.{member}", method)


def surface():
    found = {"study: " + ".".join(key).replace(".*", "") for key in _keys(StudySettings)}
    for module in (geoopt, geoopt.geostats, geoopt.report):
        for name in module.__all__:
            found.update(_members(f"{module.__name__}.{name}", getattr(module, name)))
    for name, command in typer.main.get_command(app).commands.items():
        found.update(f"geoopt {name} {flag}" for parameter in command.params for flag in parameter.opts)
    return found


def recorded():
    return {
        line
        for path in Path(__file__).with_name("fixtures").glob("surface*.txt")
        for line in path.read_text().splitlines()
    }


def test_nothing_that_was_released_is_gone():
    assert sorted(recorded() - surface()) == []


def test_nothing_becomes_public_unrecorded():
    assert sorted(surface() - recorded()) == []
