"""The rules that have names. Each is a module with a `RULE`."""

from dataclasses import fields, replace
from importlib import import_module
from typing import Any

from brianlearn import checks
from brianlearn.learning.rule import Rule
from brianlearn.names import RULES


def rule(name: str | Rule = "backprop", **changes: Any) -> Rule:
    """A named rule, with any of its fields changed: ``rule("backprop", frozen=["hidden"])``."""
    for setting in changes:
        checks.choice("A rule's setting", setting, [field.name for field in fields(Rule)])
    if not isinstance(name, Rule):
        name = import_module(f"{__name__}.{checks.choice('rule', name, RULES)}").RULE
    return replace(name, **changes)
