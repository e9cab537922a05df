"""Which columns a run groups by: those of --by, and those that `segment` stands for."""

from __future__ import annotations

from collections.abc import Sequence

from ksrules._errors import UsageError, nearest
from ksrules._evaluate.host import WHEN
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.loading import Tables
from ksrules._evaluate.tables.passes.rows import key_columns
from ksrules._operations.aggregates import Aggregate
from ksrules._operations.node import Node, postorder
from ksrules._operations.shapes import SCOPE, SEGMENT, Grain
from ksrules._read.model import Inputs, column_name
from ksrules._resolve.model import Program, Report
from ksrules._resolve.reporting.reports import RESERVED

Segment = tuple[tuple[str, ...], tuple[str, ...]]


def key_names(written: Sequence[str], option: str) -> tuple[str, ...]:
    names = tuple(map(column_name, written))
    for name in names:
        if name in SCOPE:
            hint = "use --every period" if name == "period" else "each account always has rows of its own"
            raise UsageError(f"{option} cannot take `{name}`", hint=hint)
        if name in RESERVED:
            raise UsageError(f"`{name}` is a column of the result", hint=f"give it another name: --map group={name}")
        if not name or names.count(name) > 1:
            raise UsageError(f"{option} has an empty or repeated name: {','.join(written)}")
    return names


def report_keys(report: Report, asked: Sequence[str]) -> tuple[str, ...]:
    if report.is_whole and report.has_after and not (asked or report.by or _depends_on_segment(report)):
        return ()
    across = [report.across] if report.across and report.across not in report.by else []
    keys = key_names(asked or [*(report.by or [SEGMENT]), *across], "--by")
    if clash := next((column for column in report.columns if column.name in keys), None):
        raise UsageError(clash.span.problem(f"the column `{clash.name}` has the name of a key column", "rename it"))
    return keys


def _depends_on_segment(report: Report) -> bool:
    """A packaged method's `total` and whole returns are the same for any segment. Its other effects are not."""

    def is_settled(node: Node) -> bool:
        rule = node.symbol
        return bool(rule and rule.span.source.from_plugin and (rule.name == "total" or node.grain == Grain()))

    formulas = [column.formula for column in report.columns]
    nodes = postorder(formulas, lambda node: () if is_settled(node) else node.inputs)
    return any(SEGMENT in node.grain.keys and isinstance(node, Aggregate) for node in nodes)


def needed_keys(report: Report, by: Sequence[str], asked: Sequence[str], plan: Plan) -> tuple[str, ...]:
    """A report of whole-portfolio figures needs no column to group by, unless it is the segment of some formula."""
    return tuple(by) if plan.uses_segment or shown_keys(report, by, asked) else ()


def shown_keys(report: Report, by: Sequence[str], asked: Sequence[str]) -> tuple[str, ...]:
    return () if report.is_whole and (report.has_after or not asked) else tuple(by)


def check_keys(names: Sequence[str], program: Program, inputs: Inputs, plan: Plan, is_default: bool) -> None:
    given = [(table, inputs.tables[name]) for name, table in program.tables.items() if name in inputs.tables]
    known = list(dict.fromkeys([*(name for pair in given for name in key_columns(*pair)), *sorted(plan.made_keys)]))
    figures = {name for table, each in given for name in table.fields if name in each.columns}
    for name in names:
        if name not in known and name not in figures:
            choices = f"choose with --by from: {', '.join(known)}" if known else "add a column, such as `segment`"
            guess = f"did you mean `{match}`? Or " if (match := nearest(name, known)) else ""
            message = f"there is no column `{name}` to group by"
            if is_default and name == SEGMENT:
                message = "say what to group by: there is no --by, and no column `segment`"
            raise UsageError(message, place=given[0][1].label if given else "", hint=guess + choices)


def segment_keys(asked: Sequence[str], by: Sequence[str], plan: Plan, tables: Tables) -> Segment:
    """The --segment columns; and those of --by that they determine, as a country does its region."""
    hosts = [host for table, host in tables.own.items() if table.name in tables.inputs.tables]
    only_made = plan.made_keys - {name for host in hosts for name in host.keys}
    decided = tuple(name for name in asked or by if name not in only_made) if plan.uses_segment else ()

    def is_determined(name: str) -> bool:
        frames = [host.frame for host in hosts if {name, *decided} <= set(host.keys)]
        return all(frame.n_unique([WHEN, *decided]) == frame.n_unique([WHEN, *decided, name]) for frame in frames)

    others = [name for name in by if name not in (*decided, *only_made, tables.detail)] if plan.uses_segment else []
    return decided, tuple(filter(is_determined, others))
