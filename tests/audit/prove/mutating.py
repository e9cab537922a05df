"""Shipped methods with one fault each, and data to run them on that owes nothing to the prover's own search."""

import io
import random
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl
import random_books

from ksrules._audit.document.reach import formulas
from ksrules._errors import CheckError, KsrulesError, Log
from ksrules._operations.node import walk
from ksrules._options import Options
from ksrules._parse import tree
from ksrules._registry import registry
from ksrules._resolve.compiler import compile_rules, load_rules
from ksrules._resolve.modules import Files
from ksrules._run.job import execute

TWINS = {"wp": "wb", "vp": "vb", "hp": "hb", "portfolio_weight": "benchmark_weight", "x0": "x1"}
TWINS |= {other: one for one, other in TWINS.items()}
NAME = r"[\w.]+(?![\w.(])"
EDITS = {
    "drop a term": (rf"(?<=\S) [-+] {NAME}( \* {NAME})*(?! [*/])", lambda found: ""),
    "flip a sign": (r"(?<= )[-+](?= )", lambda found: "-" if found[0] == "+" else "+"),
    "swap a weight": (rf"(?<![a-z])({'|'.join(TWINS)})\b", lambda found: TWINS[found[0]]),
    "remove a require": (r"^ *(require .*(\n +(?!warn|require|check)\S.*)*|check \w+\(.*)", lambda found: ""),
}
BOOKS = {"holdings": random_books.holdings, "assets": random_books.fund, "markets": random_books.markets}


class Mutant(NamedTuple):
    kind: str
    place: str
    program: object


def methods():
    """The shipped files that state a method with a return to explain."""
    shelf = registry().methodologies
    names = [name for name in shelf if "\nmethod " in Path(shelf[name].path).read_text("utf-8")]
    return [name for name in names if load_rules(name, Log()).method.total]


class _Edited(Files):
    def __init__(self, edited):
        super().__init__(Log())
        self._edited = edited

    def swapped(self, source):
        return self._edited if source.label == self._edited.label else source

    def used(self, use, user):
        return self.swapped(super().used(use, user))


def mutants(name, kind):
    """In a seeded order. An edit is to a line that the method or its columns depend on, in any of its files."""
    program, (pattern, edit) = load_rules(name, Log()), EDITS[kind]
    columns = next(iter(program.reports.values())).columns
    nodes = walk([*formulas(program.method), *(each.formula for each in columns if each.kind == "column")])
    lines = {(node.span.source.label, node.span.line) for node in nodes}
    places = []
    for source in (module.source for module in program.modules):
        for found in re.finditer(pattern, source.text, re.MULTILINE):
            before = source.text[: found.start()]
            line, is_code = before.count("\n") + 1, before.rpartition("\n")[2].count('"') % 2 == 0
            if kind == "remove a require" or (is_code and (source.label, line) in lines):
                places.append((source, found, line))
    random.Random(f"{name} {kind}").shuffle(places)
    for source, found, line in places:
        files = _Edited(replace(source, text=source.text[: found.start()] + edit(found) + source.text[found.end() :]))
        try:
            yield Mutant(kind, f"{source.label}:{line}", compile_rules(files.swapped(files.root(name)), files, Log()))
        except KsrulesError:
            continue


def trials(name):
    """The method's worked examples with their figures disturbed, and awkward random books."""
    program, dice = load_rules(name, Log()), random.Random(name)
    for example in program.root.file.all(tree.Example):
        tables = {each.table.text: _frame(each.rows.text) for each in example.items if isinstance(each, tree.Given)}
        by = [word.text for each in example.items if isinstance(each, tree.By) for word in each.names]
        settings = {each.name.text: each.value.value for each in example.items if isinstance(each, tree.Set)}
        options = Options(by=tuple(by), set=settings)
        for spared, size in (("^$", 0), ("weight|hedge", 0.1), ("weight", 0.1), ("hedge", 0.002), ("^$", 0.1)):
            yield [(table, _disturbed(frame, spared, size, dice)) for table, frame in tables.items()], options
    if maker := BOOKS.get(next(iter(program.tables))):
        books = random_books.stacked([maker(dice) for _ in range(20)])
        by = {"holdings": ("sector",), "assets": ("currency",), "markets": ()}[next(iter(books))]
        yield [(table, pl.DataFrame(rows, infer_schema_length=None)) for table, rows in books.items()], Options(by=by)


def outcome(program, data, options):
    try:
        execute(program, data, options, Log())
    except CheckError:
        return "fails"
    except KsrulesError:
        return "refused"
    return "reconciles"


def _frame(text):
    lines = (",".join(cell.strip() for cell in line.split(",")) for line in text.strip().splitlines())
    return pl.read_csv(io.StringIO("\n".join(lines)))


def _disturbed(frame, spared, size, dice):
    names = [name for name, kind in frame.schema.items() if kind.is_numeric() and not re.search(spared, name)]
    names = [name for name in names if name != "tenor"]
    return frame.with_columns(pl.col(name) + pl.Series([dice.random() * size for _ in frame[name]]) for name in names)
