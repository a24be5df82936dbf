"""Finds the places in the source where a sentence would lose its parts, or is searched."""

import ast
from functools import cache
from pathlib import Path

import calimp_core

CORE = Path(calimp_core.__file__).parent
BUILDERS = {"say", "joined", "rows_text", "rows_aside", "cells_text", "labels_text", "setting"}
SENTENCES = {"message", "problem", "remedy", "sentences"}
# Fields of other classes that hold a sentence with parts.
FIELDS = {"reason", "place"}
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


@cache
def modules(folder):
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in sorted(folder.rglob("*.py"))}


def called(node):
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def has_parts(node, names):
    """Whether an expression may have parts, if the variables and functions in `names` may."""
    match node:
        case ast.Call() if called(node) in ("listing", "next", "filter", "list", "tuple", "sorted", "fromkeys"):
            return any(has_parts(argument, names) for argument in node.args)
        case ast.Call():
            return f"{called(node)}()" in names
        case ast.Name():
            return node.id in names
        case ast.Attribute():
            return node.attr in SENTENCES | FIELDS
        case ast.Subscript() | ast.Starred() | ast.NamedExpr():
            return has_parts(node.value, names)
        case ast.ListComp() | ast.GeneratorExp():
            return has_parts(node.elt, names)
        case ast.IfExp():
            return has_parts(node.body, names) or has_parts(node.orelse, names)
        case ast.JoinedStr() | ast.FormattedValue() | ast.BinOp() | ast.BoolOp() | ast.List():
            return any(has_parts(child, names) for child in ast.iter_child_nodes(node))
    return False


def local_names(function, names):
    bindings = []
    for node in ast.walk(function):
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                bindings.append((name, value))
            case ast.AugAssign(target=ast.Name(id=name), value=value) | ast.NamedExpr(ast.Name(id=name), value):
                bindings.append((name, value))
            case ast.comprehension(target=ast.Name(id=name), iter=value):
                bindings.append((name, value))
    names = set(names)
    while more := {name for name, value in bindings if name not in names and has_parts(value, names)}:
        names |= more
    return names


@cache
def scopes():
    """Each function of the core, with the names in it that may have parts."""
    trees = {path: tree for path, tree in modules(CORE).items() if path.parent.name != "errors"}
    functions = [(path, node) for path, tree in trees.items() for node in ast.walk(tree) if isinstance(node, FUNCTIONS)]
    worded = [(path, node) for path, node in functions if node.returns and ast.unparse(node.returns).startswith("str")]
    shared, private = {f"{name}()" for name in BUILDERS}, {path: set() for path in trees}
    for _ in range(3):
        for path, function in worded:
            names = local_names(function, shared | private[path])
            if any(isinstance(node, ast.Return) and has_parts(node.value, names) for node in ast.walk(function)):
                (private[path] if function.name.startswith("_") else shared).add(f"{function.name}()")
    return [(path, function, local_names(function, shared | private[path])) for path, function in functions]


def flattenings():
    """The f-strings and joins that would turn parts into letters, as (path, node, names)."""
    for path, function, names in scopes():
        for node in ast.walk(function):
            is_join = isinstance(node, ast.Call) and called(node) == "join" and node.args
            if (
                has_parts(node.args[0], names)
                if is_join
                else isinstance(node, ast.JoinedStr) and has_parts(node, names)
            ):
                yield path, node, names


def searches(folder):
    """The places that look into the words of a finding or an error, as (path, node)."""

    def is_sentence(node):
        return isinstance(node, ast.Attribute) and node.attr in SENTENCES

    def is_error(node):
        return isinstance(node, ast.Call) and ast.unparse(node) in ("str(error)", "str(finding)")

    for path, tree in modules(folder).items():
        if path.parent.name == "recipe":  # It explains the errors of the TOML parser, which have no codes.
            continue
        for node in ast.walk(tree):
            match node:
                case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[text]):
                    texts = [text]
                case ast.Call(func=ast.Attribute(value=ast.Name(id="re"))):
                    texts = node.args
                case ast.Call(func=ast.Attribute(attr="search" | "match" | "sub" | "findall")):
                    texts = node.args
                case ast.Call(func=ast.Attribute(value=text, attr=method)) if hasattr(str, method):
                    texts = [text]
                case _:
                    texts = []
            if any(is_sentence(text) or is_error(text) for text in texts):
                yield path, node


def spelt_out():
    """The places that write `row {number}` themselves, or take `str(error)`, as (path, node)."""
    for path, tree in modules(CORE).items():
        if path.parent.name in ("errors", "recipe", "cli", "figures") or path.name == "project.py":
            continue
        for node in ast.walk(tree):
            texts = [getattr(piece, "value", "") for piece in node.values[:-1]] if type(node) is ast.JoinedStr else []
            numbers_a_row = any(isinstance(text, str) and text.endswith((" row ", " rows ")) for text in texts)
            if numbers_a_row or (isinstance(node, ast.Call) and ast.unparse(node) == "str(error)"):
                yield path, node
