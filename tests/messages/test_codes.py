"""Codes are public, so the manual lists every one; and messages name options only through `advice`."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[2]
TREES = {path: ast.parse(path.read_text()) for path in (ROOT / "mortality").rglob("*.py")}


def codes_in_the_source():
    severities = defaultdict(set)
    for node in (node for tree in TREES.values() for node in ast.walk(tree)):
        match node:
            case ast.Call(
                func=ast.Attribute(
                    value=ast.Name(id="Finding"), attr="note" | "warning" | "error" as severity
                ),
                args=[code, *_],
            ):
                severities[ast.literal_eval(code)].add(severity)
    return severities


def test_the_manual_lists_every_code_with_its_severities():
    rows = re.findall(r"^\| `(\w+)` \| ([a-z, ]+) \|", (ROOT / "docs/findings.md").read_text(), re.MULTILINE)
    assert {code: set(severities.split(", ")) for code, severities in rows} == codes_in_the_source()


def test_no_message_of_the_library_holds_a_flag():
    found = []
    for path, tree in TREES.items():
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [
            node for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in docstrings
        ]
        found += [
            f"{path.name}: {node.value}" for node in texts if re.search(r"(^|[ (])--[a-z]", str(node.value))
        ]
    assert found == []
