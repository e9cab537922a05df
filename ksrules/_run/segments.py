"""The columns that a report's segment is chosen from."""

from __future__ import annotations

from collections.abc import Sequence

from ksrules._resolve.model import Report

Names = tuple[str, ...]


def segment_names(report: Report, asked: Sequence[str], by: Sequence[str]) -> tuple[Names, Names]:
    """Those of the segment, and those of --by that it may determine. Detail keys are neither."""
    defaults = report.defaults
    groups = tuple(name for name in by if name not in defaults.detail)
    named = tuple(name for name in asked if not (defaults.is_detail_fixed and name.lower() in defaults.detail))
    return named or groups, groups


def segments_of(reports: Sequence[tuple[Report, Names]], asked: Sequence[str]) -> list[tuple[Names, Names]]:
    """A report with only a total row goes along with the first that has groups, and so needs no pass of its own."""
    first = next(((report, by) for report, by in reports if by), reports[0])
    return [segment_names(*((report, asked, by) if by else (first[0], asked, first[1]))) for report, by in reports]
