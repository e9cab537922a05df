"""A run from start to end: read, evaluate, check, link."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from importlib import metadata

from ksrules._errors import CheckError, DataError, KsrulesError, Log, Problem, UsageError, suggest
from ksrules._evaluate import checks
from ksrules._evaluate.diagnosis import Diagnosis
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables import Tables
from ksrules._grouping import check_keys, key_names, report_keys, segment_keys
from ksrules._link.linking import Linking, Scheme
from ksrules._link.outcome import Outcome, PassedCheck
from ksrules._link.report import Needs, Tabulation
from ksrules._link.spans import warn_of_gaps
from ksrules._options import Options
from ksrules._read.inputs import read_inputs
from ksrules._read.model import Inputs, NeedsCare, Origin
from ksrules._registry import registry
from ksrules._resolve.compiler import load_rules
from ksrules._resolve.model import Check, Program, Report, Table, walk
from ksrules._resolve.parameters import find_param, parameter_values
from ksrules._resolve.printing import show
from ksrules._specs import RETURNS, table_specs

__all__ = ["Data", "Run", "chosen_reports", "execute", "load_rules", "perform"]

Data = Sequence[tuple[str | None, object]]
Progress = Callable[[str], None]


@dataclass(frozen=True)
class Run:
    """The outcome, with the evaluation behind each of its reports, for tracing."""

    outcome: Outcome
    tabulations: list[Tabulation]


def chosen_reports(program: Program, names: Sequence[str]) -> list[Report]:
    label, known = program.root.source.label, program.other_reports | program.reports
    if program.root.source.from_plugin and not (program.method or program.root.reports):
        raise UsageError(
            f"{label} is a base for other files, and cannot be run", hint="`ksrules list` shows the others"
        )
    if not program.reports or not program.tables:
        hint = "start it with `use NAME`; `ksrules list` shows the names"
        raise UsageError(f"{label} has no {'report or effect' if program.tables else 'table'} to run", hint=hint)
    if unknown := next((name for name in names if name not in (*known, "all")), None):
        raise UsageError(f"{label} has no report `{unknown}`", hint=suggest(unknown, known, "its reports"))
    wanted = [each for name in names for each in (program.reports if name == "all" else [name])]
    return [known[name] for name in dict.fromkeys(wanted)] or [next(iter(program.reports.values()))]


def execute(program: Program, data: Data, options: Options, log: Log, progress: Progress | None = None) -> Outcome:
    return perform(program, data, options, log, progress).outcome


def perform(program: Program, data: Data, options: Options, log: Log, progress: Progress | None = None) -> Run:
    careful: set[str] = set()
    skipped: dict[str, list[Problem]] = {}
    before = dict(log.entries)
    while True:
        try:
            return _Attempt(program, options, log, progress or (lambda text: None)).run(data, careful, skipped)
        except NeedsCare as signal:
            if signal.table in careful:
                raise DataError(f"the table `{signal.table}` cannot be read", hint="save it again") from signal
            careful.add(signal.table)
        except KsrulesError as error:
            accounts = {problem.account for problem in error.problems}
            if not options.keep_going or None in accounts or accounts <= set(skipped):
                earlier = [problem for problems in skipped.values() for problem in problems]
                # With every account left out, their reasons are the news, not the empty table that remains.
                raise (
                    DataError(*earlier) if earlier and isinstance(error, UsageError | DataError) else error
                ) from None
            for problem in error.problems:
                skipped.setdefault(str(problem.account), []).append(problem)
        log.entries = dict(before)


class _Attempt:
    def __init__(self, program: Program, options: Options, log: Log, progress: Progress) -> None:
        self._program, self._options, self._log, self._progress = program, options, log, progress
        self._parameters = parameter_values(program, options.set)
        self._scheme = Scheme.choose(program.method, self._parameters, options)
        self._needs = [Needs(report, self._scheme) for report in chosen_reports(program, options.report)]
        self._checks = [*program.checks, *filter(None, [self._scheme.identity()])]
        self._passed: dict[tuple[str, str], PassedCheck] = {}
        self._outputs = [*self._scheme.returns, *(root for needs in self._needs for root in needs.roots)]
        quoted = [node for check in self._checks for _, node in check.message.values]
        roots = [*(check.failures for check in self._checks), *quoted, *self._outputs]
        self._plan = Plan.of(roots, program.tables.values())
        settings = [needs.report.across_order for needs in self._needs] + [program.method and program.method.linking]
        read = {node.ref for node in (*self._plan.nodes, *walk(filter(None, settings))) if node.op == "param"}
        for name in options.set:
            if find_param(program, name) not in read:
                log.warn(f"--set {name} has no effect: nothing in this run depends on it")

    def run(self, data: Data, careful: Collection[str], skipped: dict[str, list[Problem]]) -> Run:
        program, options, log = self._program, self._options, self._log
        segment = key_names(options.segment, "--segment")
        bys = [report_keys(needs.report, options.by) for needs in self._needs]
        across = [needs.report.across for needs in self._needs if needs.report.across]
        keys = list(dict.fromkeys([*self._plan.keys, *segment, *(name for by in bys for name in by), *across]))
        self._progress("Opening the inputs")
        inputs = read_inputs(
            table_specs(program), data, options, log, groups=keys, careful=careful, skip_accounts=skipped
        )
        check_keys([*segment, *(name for by in bys for name in by)], program, inputs, self._plan, not options.by)
        for table in program.tables.values():
            checks.warn_of_repeats(table, inputs, log)
        official = Table(RETURNS.name, RETURNS.label, True, (), (), self._needs[0].report.span)
        folder = Folder(self._parameters, inputs.tables)
        tables = Tables(
            [*program.tables.values(), official], inputs, self._plan, keys, folder, options, log, self._progress
        )
        warn_of_gaps(tables.calendar, log)
        evaluators: dict[tuple[str, ...], Evaluator] = {}
        tabulations, reports = [], []
        for needs, by in zip(self._needs, bys, strict=True):
            level = segment_keys(segment, by, self._plan, tables)
            if evaluators and level not in evaluators:  # hosts remember values, which depend on the segment
                tables = Tables(
                    [*program.tables.values(), official], inputs, self._plan, keys, folder, options, log, self._progress
                )
            if level not in evaluators:
                evaluators[level] = self._checked(Evaluator(tables, folder, level))
            self._progress("Linking")
            tabulation = Tabulation(
                needs, by, evaluators[level], Linking(self._scheme, evaluators[level], log), options
            )
            if (gap := tabulation.verify()) is not None and (whole := needs.report.explains):
                self._pass(PassedCheck("check", f"the columns add up to {show(whole)}", str(whole.span), gap))
            report = tabulation.outcome(log)
            reports.append(replace(report, segment=segment if segment and report.segment else report.segment))
            tabulations.append(tabulation)
        outcome = Outcome(
            rules=program.root.name,
            method=program.method.label if program.method else "",
            reports=tuple(reports),
            checks=tuple(self._passed.values()),
            warnings=tuple(log.entries),
            skipped={account: tuple(problems) for account, problems in sorted(skipped.items())},
            sources=tuple(module.source for module in [program.root, *program.modules[:-1]]),
            origins=tuple(inputs.origins),
            options=options.given(),
            parameters={param.name: value for param, value in self._parameters.items()},
            versions=_versions(),
            input_hashes=_hasher(inputs),
        )
        return Run(outcome, tabulations)

    def _checked(self, evaluator: Evaluator) -> Evaluator:
        """Faults in the inputs come first, as they are the likely cause of any check that fails."""
        self._progress("Evaluating the rules")
        evaluator.warm_up(self._plan.nodes)
        diagnosis, calendar = Diagnosis(evaluator, self._options.keep_going), evaluator.calendar.host

        def judged(kind: str) -> list[Problem]:
            wanted = [check for check in self._checks if check.kind == kind]
            return [problem for check in wanted for problem in self._judge(check, evaluator, diagnosis)]

        unfit = judged("require")
        # What a failed requirement explains need not be reported again as a division by zero.
        gaps = [p for node in self._outputs for p in diagnosis.missing(node, calendar) if not (unfit and p._excerpt)]
        for check in self._checks if not unfit and not gaps else ():
            gaps += diagnosis.missing(check.failures, calendar)
        for check in self._checks:
            # Beside an error, only what is said of input rows can help to find its cause.
            if check.kind == "warn" and (check.condition.grain.table or not (unfit or gaps)):
                self._log.entries |= dict.fromkeys(self._judge(check, evaluator, diagnosis))
        if unfit or gaps:
            raise DataError(*unfit, *gaps)
        checks.warn_of_unmatched_texts(self._plan.nodes, evaluator, self._log)
        if failed := judged("check"):
            raise CheckError(*failed)
        return evaluator

    def _judge(self, check: Check, evaluator: Evaluator, diagnosis: Diagnosis) -> list[Problem]:
        problems = checks.failures(check, evaluator, diagnosis)
        if not problems and check.kind != "warn":
            self._pass(
                PassedCheck(check.kind, check.message.text, str(check.span), checks.largest_gap(check, evaluator))
            )
        return problems

    def _pass(self, check: PassedCheck) -> None:
        self._passed[check.place, check.message] = check


def _versions() -> dict[str, str]:
    packages = {supplier.package: supplier.version for supplier in registry().suppliers}
    return {"ksrules": packages.get("ksrules") or metadata.version("ksrules")} | packages


def _hasher(inputs: Inputs) -> Callable[[], list[str]]:
    origins = [replace(origin, paths=tuple(path.absolute() for path in origin.paths)) for origin in inputs.origins]
    return lambda: [_hash(origin) for origin in origins]


def _hash(origin: Origin) -> str:
    """The SHA-256 of a file, or of a folder's files one after another. A frame has none."""
    digest = hashlib.sha256()
    for path in origin.paths:
        for each in sorted(filter(os.path.isfile, path.rglob("*"))) if path.is_dir() else [path]:
            with each.open("rb") as file:
                while chunk := file.read(1 << 20):
                    digest.update(chunk)
    return digest.hexdigest() if origin.paths else ""
