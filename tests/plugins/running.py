"""Runs the engine on small tables, and compares its result with expected figures."""

import io
import textwrap

import polars as pl
import pytest

import ksrules

HOLDINGS = "segment,portfolio_weight,benchmark_weight,portfolio_return,benchmark_return"


def csv(text):
    """CSV text as a frame. Cells may be padded."""
    lines = [",".join(cell.strip() for cell in line.split(",")) for line in textwrap.dedent(text).strip().splitlines()]
    return pl.read_csv(io.StringIO("\n".join(lines)), infer_schema_length=None)


def frame(table):
    if isinstance(table, str):
        return csv(table)
    return pl.DataFrame(table, infer_schema_length=None) if isinstance(table, list) else table


def run(rules, tables, **options):
    """`tables` maps names to CSV text, lists of rows or frames."""
    return ksrules.run(rules, {name: frame(table) for name, table in tables.items()}, **options)


def figures(result, *keys):
    """The rows by their filled keys: () is the total, ("EUR",) a subtotal."""
    rows = result.to_polars().to_dicts()
    found = {tuple(row[key] for key in keys if row[key] is not None): row for row in rows}
    assert len(found) == len(rows)
    return found


def warnings_of(result):
    return [str(problem) for problem in result.warnings if problem.severity == "warning"]


def assert_row(row, tolerance=1e-12, **expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=tolerance)


def assert_figures(found, expected, tolerance=1e-11):
    """The same rows, and in them every expected figure."""
    assert found.keys() == expected.keys()
    for key, row in expected.items():
        assert {name: found[key][name] for name in row} == pytest.approx(row, abs=tolerance), key
