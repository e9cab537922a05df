"""The record of a run, version 1.

Every later release must open it. So fields are never renamed, retyped or removed; a new one has a default; and a
change that an older release would misread takes a new version number. docs/audit.md describes the fields.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from ksrules._errors import UsageError

FORMAT = "ksrules-record"
VERSION = 1


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class Use(_Part):
    """`file` is a position in the record's `rules`."""

    target: str
    is_path: bool
    file: int


class RuleFile(_Part):
    """A user's file has a `path`. A plugin's has none, and a `name` if it can be run or used by one."""

    label: str
    path: str | None
    name: str | None
    sha256: str
    uses: list[Use]
    text: str


class Argument(_Part):
    """One item of DATA. `path` is null for a frame or a pipe."""

    table: str | None
    path: str | None


class InputFile(_Part):
    path: str
    tables: list[str]
    sha256: str


class Remark(_Part):
    severity: str
    message: str
    place: str


class CheckResult(_Part):
    kind: str
    message: str
    place: str
    largest_gap: float | None


class Table(_Part):
    """`figures` are those of `columns` that hold results; the others tell rows apart."""

    columns: list[str]
    figures: list[str]
    rows: list[list[str | bool | int | float | None]]

    @model_validator(mode="after")
    def _is_rectangular(self) -> Self:
        if any(len(row) != len(self.columns) for row in self.rows) or not set(self.figures) <= set(self.columns):
            raise ValueError("its rows do not fit its columns")
        if any(isinstance(row[self.columns.index(name)], str) for row in self.rows for name in self.figures):
            raise ValueError("a figure is not a number")
        return self


class Result(_Part):
    name: str
    table: Table
    headline: Table | None


class Record(_Part):
    """Paths are relative to the record's folder, with forward slashes. The first of `rules` was run."""

    format: Literal["ksrules-record"]
    version: Literal[1]
    versions: dict[str, str]
    options: dict[str, JsonValue]
    parameters: dict[str, JsonValue]
    data: list[Argument]
    inputs: list[InputFile]
    warnings: list[Remark]
    checks: list[CheckResult]
    skipped: dict[str, list[Remark]]
    reports: list[Result]
    rules: list[RuleFile] = Field(min_length=1)

    @model_validator(mode="after")
    def _uses_resolve(self) -> Self:
        if any(use.file not in range(len(self.rules)) for file in self.rules for use in file.uses):
            raise ValueError("a `use` points to a rule file that is not there")
        return self


def read_record(path: Path) -> Record:
    how = "`ksrules run RULES DATA --record FILE` writes one"
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise UsageError(f"cannot read the record: {error.strerror}", place=str(path), hint=how) from error
    except (ValueError, RecursionError) as error:
        raise UsageError("this is not the record of a run: it is not whole JSON", place=str(path), hint=how) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise UsageError("this is not the record of a run", place=str(path), hint=how)
    if isinstance(version := content.get("version"), int) and version > VERSION:
        message = f"this record has format version {version}, and this ksrules reads up to {VERSION}"
        raise UsageError(message, place=str(path), hint="upgrade ksrules")
    try:
        return Record.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "its top level"
        message = f"the record is damaged at {where}: {first['msg'].removeprefix('Value error, ')}"
        raise UsageError(message, place=str(path), hint="restore it from a copy") from error
