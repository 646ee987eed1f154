"""The rule of Gardner, Sporea & Grüning (2015)."""

from brianlearn.learning.rule import Rule

RULE = Rule()
