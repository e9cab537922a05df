"""The columns that a report's segment is chosen from, and the levels that they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ksrules._errors import UsageError
from ksrules._evaluate.folding import Folder
from ksrules._options import Options
from ksrules._resolve.levels import uses_levels, with_levels
from ksrules._resolve.model import Program, Report
from ksrules._resolve.parameters import parameter_values
from ksrules._run.grouping import key_names, report_keys

Names = tuple[str, ...]


def segment_names(report: Report, asked: Sequence[str], by: Sequence[str]) -> tuple[Names, Names]:
    """Those of the segment, and those of --by that it may determine. Detail keys are neither."""
    defaults = report.defaults
    groups = tuple(name for name in by if name not in defaults.detail)
    named = tuple(name for name in asked if not (defaults.is_detail_fixed and name.lower() in defaults.detail))
    return named or groups, groups


def segments_of(reports: Sequence[Report], options: Options) -> list[tuple[Names, Names]]:
    """A summary goes along with the first report that has groups, and so needs no pass of its own."""
    asked, first = key_names(options.segment, "--segment"), next((r for r in reports if not r.is_whole), reports[0])
    leaders = [first if report.is_whole and report.has_after else report for report in reports]
    return [segment_names(report, asked, report_keys(report, options.by)) for report in leaders]


def levelled(program: Program, reports: Sequence[Report], options: Options) -> Program:
    """The rules with their levels written out, if they have any."""
    if not uses_levels(program):
        return program
    levels, *others = dict.fromkeys(names for names, _ in segments_of(reports, options))
    if others:
        message = f"these reports would have different levels: {', '.join(levels)}; and {', '.join(others[0])}"
        raise UsageError(message, hint="give --segment, or run them one at a time")
    return with_levels(program, levels, Folder(parameter_values(program, options.set), {}))


def with_segment(reports: Sequence[Report], options: Options) -> Options:
    """Where all the reports leave their detail keys out of one segment, the same as if --segment had said so."""
    names, *others = dict.fromkeys(names for names, _ in segments_of(reports, options))
    return options if others or not any(each.defaults.detail for each in reports) else replace(options, segment=names)
