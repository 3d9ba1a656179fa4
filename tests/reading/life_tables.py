"""A made life table, and helpers for writing it as publishers do."""

import ast
import re
import shlex

import numpy as np
import openpyxl

from mortality.messages.advice import in_shell
from mortality.messages.attributes import attached_findings
from mortality_flows.cli.flags import as_settings

AGES = np.arange(101)


def life_table(level=1.0):
    """Columns by their symbols, by single ages, with deaths spread evenly over each year."""
    m = level * (3e-4 + 2.5e-5 * np.exp(0.098 * AGES) + 0.004 * (AGES == 0))
    q = m / (1 + m / 2)
    alive = 1e5 * np.cumprod(np.append(1, 1 - q))
    lived = (alive[:-1] + alive[1:]) / 2
    ahead = np.cumsum(lived[::-1])[::-1] + 2 * alive[-1]
    table = {"m": m, "q": q, "l": alive[:-1], "d": -np.diff(alive), "L": lived, "T": ahead}
    return table | {"e": ahead / alive[:-1]}


def rows_of(symbols, level=1.0, places=None):
    """For each age, its text and those columns, rounded as offices round them."""
    table, places = life_table(level), {"m": 6, "q": 6, "e": 2} | (places or {})
    return [[str(age), *(f"{table[s][age]:.{places.get(s, 0)}f}" for s in symbols)] for age in AGES]


def text_of(*rows, delimiter=","):
    return "".join((row if isinstance(row, str) else delimiter.join(map(str, row))) + "\n" for row in rows)


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def offered(error, year=2019):
    """The sets of options that a message offers. Each is read as it would be pasted."""
    lines = [line.strip() for line in str(error).splitlines() if re.match(r"  \S", line)]
    lines = [line.replace('"YEAR"', "YEAR").replace("YEAR", str(year)) for line in lines]
    if not in_shell():
        calls = (ast.parse(f"read({line})", mode="eval").body for line in lines)
        return [{each.arg: ast.literal_eval(each.value) for each in call.keywords} for call in calls]
    return [_as_options(zip(words[::2], words[1::2], strict=True)) for words in map(shlex.split, lines)]


def _as_options(pairs):
    flags = {}
    for flag, text in pairs:
        name = flag.removeprefix("--")
        if name in ("column", "quantity", "where", "label", "sheet"):
            flags.setdefault(name, []).append(text)
        else:
            flags[name.replace("-", "_")] = text
    return as_settings(flags)["read"]


def advised(error, **blanks):
    """The first offer of a message, or else its options with the blanks that only the user can fill."""
    if offers := offered(error, blanks.get("YEAR")):
        return offers[0]
    return (_advised_flags if in_shell() else _advised_keywords)(error, blanks)


def _advised_keywords(error, blanks):
    """Each keyword is evaluated as it is written, so this fails on advice that could not be pasted."""
    assert not re.search(r"--[a-z]", str(error))
    options = {}
    value = r'\{(?:[^{}]|\{[^{}]*\})*\}|\[[^]]*\]|"[^"]*"|\d+'
    for problem in str(error).split("\nAlso: "):
        for blank, filling in blanks.items():
            problem = problem.replace(blank, str(filling))
        found = re.findall(rf"\b([a-z_]+)=({value})", problem)
        found = [
            (name, ast.literal_eval(text)) for name, text in found if not re.search("NAME|QUANTITY", text)
        ]
        for name, given in [each for each in found if each[0] in ("labels", "sheet")] or found[:1]:
            options[name] = options.get(name, {}) | given if isinstance(given, dict) else given
    return options


def _advised_flags(error, blanks):
    pairs = []
    value = r"'[^']*'|[^\s,;]+"
    for problem in str(error).split("\nAlso: "):
        found = re.findall(rf"--([a-z-]+) ({value})", problem)
        found = [(name, shlex.split(text)[0].removesuffix(".")) for name, text in found]
        for blank, filling in blanks.items():
            found = [(name, text.replace(blank, str(filling))) for name, text in found]
        found = [(name, text) for name, text in found if not re.search("NAME|QUANTITY", text)]
        pairs += [each for each in found if each[0] in ("label", "sheet")] or found[:1]
    return _as_options(pairs)


def reported(panel, code):
    """The messages of the panel's findings with this code, one to a line."""
    return "\n".join(each.message for each in attached_findings(panel.attrs) if each.code == code)


def q_of(panel, age=65, **labels):
    rate = panel["rate"].sel(age=age, **labels).item()
    return rate / (1 + rate / 2)
