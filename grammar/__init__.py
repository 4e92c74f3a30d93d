"""The Lark grammar of tlmilp formulas."""

from importlib.resources import files

GRAMMAR: str = files(__name__).joinpath("formula.lark").read_text(encoding="utf-8")
