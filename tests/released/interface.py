"""The public interface as plain data, and the uses of an older one that it breaks."""

import argparse
import contextlib
import dataclasses
import inspect
from pathlib import PurePath
from unittest import mock

import numpy as np
from brian2 import Quantity

import brianlearn as bl
from brianlearn.cli import main

PROTOCOLS = {"__len__", "__iter__", "__getitem__", "__contains__", "__call__"}
POSITIONAL = {"positional_only", "positional_or_keyword"}
#: Values that each flag is tried with.
SAMPLES = ["-1", "0", "1", "0.5", "2,3", "text"]


def python_interface():
    """Each public name, and each member of a public class, with what a caller relies on."""
    things = {name: getattr(bl, name) for name in bl.__all__}
    things |= {f"plots.{name}": getattr(bl.plots, name) for name in bl.plots.__all__}
    things |= {
        f"estimators.{name}": thing
        for name in dir(bl.estimators)
        if name[0] != "_"
        and inspect.isclass(thing := getattr(bl.estimators, name))
        and hasattr(thing, "fit")
    }
    found = {}
    for name, thing in things.items():
        found |= described(name, thing)
    # The class of an episode's layers has no public name, and only the package builds one.
    return found | members("Episode.output", type(an_episode().output))


def an_episode():
    seen = []
    settings = {"engine": "numba", "seed": 0, "progress": False}
    bl.train(bl.network(seed=0), bl.random_task(seed=0), 1, callback=seen.append, **settings)
    return seen[0]


def described(name, thing):
    if not inspect.isclass(thing):
        return {name: {"parameters": parameters(thing)} if callable(thing) else {}}
    bases = [
        base.__name__
        for base in thing.__mro__[1:]
        if base.__name__ in bl.__all__ or issubclass(base, BaseException) or base is tuple
    ]
    entry = {"bases": bases + ["dataclass"] * dataclasses.is_dataclass(thing)}
    if not issubclass(thing, BaseException):
        entry["parameters"] = parameters(thing)
    return {name: entry} | members(name, thing)


def members(name, kind):
    names = set()
    for base in kind.__mro__:
        if base.__module__.split(".")[0] in {"brianlearn", kind.__module__.split(".")[0]}:
            names |= {*vars(base), *inspect.get_annotations(base)}
    found = {}
    for member in sorted(n for n in names if n[0] != "_" or n in PROTOCOLS):
        value = inspect.getattr_static(kind, member, None)
        if type(value).__module__.startswith("sklearn"):  # which adds these, version by version
            continue
        if isinstance(value, classmethod | staticmethod):
            found[f"{name}.{member}"] = {"parameters": parameters(getattr(kind, member))}
        elif inspect.isfunction(value) and not is_field(kind, member):
            found[f"{name}.{member}"] = {"parameters": parameters(value)[1:]}
        else:
            found[f"{name}.{member}"] = {"attribute": True}
    return found


def is_field(kind, name):
    return name in getattr(kind, "__dataclass_fields__", {})


def parameters(function):
    """[name, kind] for each parameter, and then its default if it has one."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if repr(default) == "<factory>":
            default = function.__dataclass_fields__[name].default_factory()
        defaults = [] if default is parameter.empty else [plain(default)]
        found.append([name, parameter.kind.name.lower(), *defaults])
    return found


def plain(value):
    """A default as JSON, without the name of the module that it comes from."""
    if isinstance(value, Quantity):
        return {"si": np.asarray(value).round(12).tolist(), "unit": str(value.dim)}
    if dataclasses.is_dataclass(value):
        fields = {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"class": type(value).__name__, **fields}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return {"function": value.__name__} if inspect.isfunction(value) else repr(value)


def same(old, new):
    """Whether two defaults are equal, but for fields that a dataclass has gained."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and same(value, new[key]) for key, value in old.items())
    return old == new


def broken_uses(old, new):
    """What no longer works of one name."""
    if new is None:
        return ["is gone"]
    broken = [f"is no {base}" for base in old.get("bases", []) if base not in new.get("bases", [])]
    if "attribute" in old and "attribute" not in new:
        broken.append("is no attribute")
    if "parameters" in old and "parameters" not in new:
        broken.append("cannot be called")
    elif "parameters" in old:
        broken += broken_calls(old["parameters"], new["parameters"])
    return broken


def broken_calls(old, new):
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    broken = []
    for place, (name, kind, *default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in [each[1] for each in new]:
                broken.append(f"{name} is gone")
        elif name not in now or now[name][1].startswith("var_"):
            broken.append(f"{name} is gone")
        else:
            new_place, new_kind, new_default = now[name]
            if kind in POSITIONAL and (new_kind not in POSITIONAL or new_place != place):
                broken.append(f"{name} has left position {place}")
            if kind != "positional_only" and new_kind == "positional_only":
                broken.append(f"{name} is no keyword")
            if default and not (new_default and same(default[0], new_default[0])):
                broken.append(f"{name} had the default {default}, and has {new_default}")
    known = {each[0] for each in old}
    return broken + [
        f"{name} is new and has no default"
        for name, (_, kind, default) in now.items()
        if name not in known and not default and not kind.startswith("var_")
    ]


def command_line():
    """The flags of `brianlearn` and each of its commands, from the parser that `main` builds."""
    parse = {"autospec": True, "side_effect": SystemExit}
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", **parse) as parsing,
        contextlib.suppress(SystemExit),
    ):
        main([])
    return flags("brianlearn", parsing.call_args.args[0])


def flags(command, parser):
    """An entry for each flag, and for each positional argument by its place."""
    found, place = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                found |= flags(f"{command} {name}", subparser)
            continue
        place += not action.option_strings
        tried = [] if action.nargs == 0 else action.choices or SAMPLES
        for name in action.option_strings or [f"#{place}"]:
            found[f"{command} {name}"] = {
                "required": action.required,
                "nargs": action.nargs,
                "repeats": isinstance(action, argparse._AppendAction),
                "default": plain(action.default),
                "takes": [text for text in map(str, tried) if takes(action, text)],
            }
    return found


def takes(action, text):
    try:
        (action.type or str)(text)
    except (argparse.ArgumentTypeError, ValueError):
        return False
    return True


def broken_flags(old, new):
    """The command lines that no longer work, or mean something else."""
    commands = {name.rpartition(" ")[0] for name in old}
    broken = [
        f"{name} is newly required"
        for name, flag in new.items()
        if flag["required"]
        and name.rpartition(" ")[0] in commands
        and not old.get(name, {}).get("required")
    ]
    for name, was in old.items():
        if (now := new.get(name)) is None:
            broken.append(f"{name} is gone")
            continue
        if was["nargs"] != now["nargs"] and (was["nargs"], now["nargs"]) != (None, "?"):
            broken.append(f"{name} takes another number of values")
        if was["repeats"] and not now["repeats"]:
            broken.append(f"{name} cannot be repeated")
        if not was["required"] and was["default"] != now["default"]:
            broken.append(f"{name} had the default {was['default']}, and has {now['default']}")
        if now["takes"] != SAMPLES:  # which any text would be
            broken += [
                f"{name} refuses {text}" for text in was["takes"] if text not in now["takes"]
            ]
    return broken
