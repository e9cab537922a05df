"""Reports for programs: CSV, JSON and Parquet, never rounded and never pivoted."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import polars as pl

from ksrules._errors import Problem
from ksrules._link.outcome import Outcome, Report

JSON_VERSION = 1
_RUNS_AS_FORMULA = r"^[=+\-@\t\r]"
_PLAIN_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"


def csv_bytes(report: Report) -> bytes:
    table = _unsigned_zeros(report.table)
    text = pl.col(pl.String)
    risky = text.str.contains(_RUNS_AS_FORMULA) & ~text.str.contains(f"^{_PLAIN_NUMBER}$")
    table = table.with_columns(pl.when(risky).then("'" + text).otherwise(text).name.keep())
    return table.rename(_harmless_header).write_csv(line_terminator="\n").encode()


def _harmless_header(text: str) -> str:
    return "'" + text if re.match(_RUNS_AS_FORMULA, text) and not re.fullmatch(_PLAIN_NUMBER, text) else text


def _unsigned_zeros(table: pl.DataFrame) -> pl.DataFrame:
    figure = pl.col(pl.Float64)
    return table.with_columns(pl.when(figure == 0).then(0.0).otherwise(figure).name.keep())


def parquet_bytes(report: Report) -> bytes:
    buffer = io.BytesIO()
    report.table.write_parquet(buffer)
    return buffer.getvalue()


def json_bytes(outcome: Outcome) -> bytes:
    document = {
        "format": "ksrules-result",
        "version": JSON_VERSION,
        "rules": outcome.rules,
        "method": outcome.method,
        "reports": [_report(report) for report in outcome.reports],
        "checks": [asdict(check) for check in outcome.checks],
        "warnings": [_problem(problem) for problem in outcome.warnings],
        "skipped": {account: [_problem(p) for p in problems] for account, problems in outcome.skipped.items()},
        "options": {name.rstrip("_"): value for name, value in outcome.options.items()},
        "parameters": dict(outcome.parameters),
        "rule_files": [{"name": source.label, "sha256": source.sha256} for source in outcome.sources],
        "versions": dict(outcome.versions),
    }
    return (_json_text(document) + "\n").encode(errors="backslashreplace")


def _report(report: Report) -> dict[str, Any]:
    described = ("name", "label", "kind", "format", "heading", "formula")
    return {
        "name": report.name,
        "title": report.title,
        "by": report.by,
        "segment": report.segment,
        "money": report.money,
        "linking": report.linking,
        "explains": report.explains,
        "where": report.where,
        "adds_up": report.adds_up,
        "columns": [{field: getattr(column, field) for field in described} for column in report.columns],
        "headline": report.headline,
        "rows": report.table,
    }


def _problem(problem: Problem) -> dict[str, Any]:
    return {field: getattr(problem, field) for field in ("severity", "message", "place", "hint", "account")}


def _json_text(value: Any, margin: str = "") -> str:
    """Indented, with a table's rows one to a line. Polars writes those, many times faster than `json` would."""
    inner = margin + "  "
    if isinstance(value, pl.DataFrame):
        brackets, items = "[]", _unsigned_zeros(value).write_ndjson().split("\n")[:-1]
    elif isinstance(value, Mapping):
        brackets, items = "{}", [f"{_json_text(str(key))}: {_json_text(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list):
        brackets, items = "[]", [_json_text(item, inner) for item in value]
    else:
        return json.dumps(value, ensure_ascii=False, default=str)
    if not items:
        return brackets
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{margin}{brackets[1]}"
