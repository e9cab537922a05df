"""Where a workbook of formulas may be written. It loads nothing heavy, so a bad name is refused before the run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ksrules._errors import Log, UsageError
from ksrules._render.cover import Cover
from ksrules._render.destinations import is_per_account
from ksrules._render.files import check_writable, write_whole

if TYPE_CHECKING:
    from ksrules._run.job import Run


def check_name(path: Path | None) -> None:
    if path is None or path.suffix.lower() != ".xlsx":
        hint = f"name the output {path.with_name(path.stem + '.xlsx')}" if path and path.name else "add -o FILE.xlsx"
        raise UsageError("--formulas writes an Excel workbook", hint=hint)
    if is_per_account(path):
        message = "a workbook of formulas holds the inputs of every account in the run"
        raise UsageError(message, place=str(path), hint="leave {account} out of its name, or run on one account's data")


def save_formulas(run: Run, log: Log, path: Path, cover: Cover, protected: Sequence[Path]) -> list[Path]:
    from ksrules._audit.formulas.workbook import formula_workbook

    check_name(path)
    protected = [*protected, *([cover.logo.path] if cover.logo else [])]
    check_writable(path, protected)
    write_whole(path, formula_workbook(run, cover, log), protected)
    return [path]
