"""A run from start to end: read, evaluate, check, link."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from ksrules._errors import DataError, KsrulesError, Log, Problem, UsageError, suggest
from ksrules._evaluate.evaluator import Evaluator
from ksrules._evaluate.folding import Folder
from ksrules._evaluate.judge import checks
from ksrules._evaluate.judge.doubts import warn_of_shifting_filter
from ksrules._evaluate.judge.verdict import judge
from ksrules._evaluate.plan import Plan
from ksrules._evaluate.tables.loading import Tables
from ksrules._frozen import frozen
from ksrules._link.linking import Linking, Scheme
from ksrules._link.outcome import Outcome, PassedCheck
from ksrules._link.report import Needs, Tabulation
from ksrules._operations.node import show, walk
from ksrules._options import Options
from ksrules._read.inputs import read_inputs
from ksrules._read.model import UNCLASSIFIED, Inputs, NeedsCare
from ksrules._read.specs import RETURNS
from ksrules._resolve.compiler import load_rules
from ksrules._resolve.model import Module, Program, Report, Table
from ksrules._resolve.parameters import find_param
from ksrules._run.attaching import attached
from ksrules._run.grouping import check_keys, key_names, needed_keys, report_keys, segment_keys, shown_keys
from ksrules._run.hints import without_typed
from ksrules._run.making import Making, own_settings
from ksrules._run.provenance import hasher, versions
from ksrules._run.reading import Rereader, without_empty_periods
from ksrules._run.segments import levelled, segments_of, with_segment

__all__ = ["Data", "Run", "chosen_reports", "execute", "load_rules", "perform"]

Data = Sequence[tuple[str | None, object]]
Progress = Callable[[str], None]


@frozen
class Run:
    """The outcome, with the evaluation behind each of its reports, for tracing."""

    outcome: Outcome
    tabulations: list[Tabulation]
    # The rules as they were run, with their levels written out; then those attached to them.
    programs: list[Program]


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


def perform(
    program: Program, data: Data, options: Options, log: Log, progress: Progress | None = None, *, traced: bool = False
) -> Run:
    """Starts again when a table that was scanned needs care, and with --keep-going when accounts are left out.

    With `traced`, the tables of `make` blocks are worked out in this process, where a trace can go into them.
    """
    others = attached(program, data, options, log)
    own = replace(options, set=own_settings(program, others, options.set))
    job = _Job(
        [levelled(program, chosen_reports(program, options.report), own), *others],
        options,
        log,
        progress or (lambda text: None),
        traced,
    )
    careful: set[str] = set()
    skipped: dict[str, list[Problem]] = {}
    before = dict(log.entries)
    while True:
        try:
            return job.attempt(data, careful, skipped)
        except NeedsCare as signal:
            if signal.table in careful:
                raise DataError(f"the table `{signal.table}` cannot be read", hint="save it again") from signal
            careful.add(signal.table)
        except KsrulesError as error:
            accounts = {problem.account for problem in error.problems}
            if not options.keep_going or None in accounts or accounts <= set(skipped):
                earlier = [problem for problems in skipped.values() for problem in problems]
                told = (without_typed(problem, options) for problem in (*earlier, *error.problems))
                raise type(error)(*told) from error.__cause__
            for problem in error.problems:
                skipped.setdefault(str(problem.account), []).append(problem)
        log.entries = dict(before)


class _Job:
    """All that is settled before the data is read."""

    def __init__(self, programs: list[Program], options: Options, log: Log, progress: Progress, traced: bool) -> None:
        program, self._programs, self._making = programs[0], programs, Making(programs, options, progress, traced)
        self._program, self._options, self._log, self._progress = program, options, log, progress
        self._parameters = self._making.parameters[program]
        self._scheme = Scheme.choose(program.method, self._parameters, options)
        reports = chosen_reports(program, options.report)
        self._reports = [(Needs(report, self._scheme), report_keys(report, options.by)) for report in reports]
        self._identity = self._scheme.identity()
        self._checks = [*program.checks, *filter(None, [self._identity])]
        self._outputs = [*self._scheme.returns, *(root for needs, _ in self._reports for root in needs.roots)]
        quoted = [node for check in self._checks for _, node in check.message.values]
        roots = [*(check.failures for check in self._checks), *quoted, *self._outputs]
        roots += filter(None, [program.method.empty if program.method else None])
        self._plan = Plan.of(roots, program)
        self._reports = [(each, needed_keys(each.report, by, options.by, self._plan)) for each, by in self._reports]
        self._segment = key_names(options.segment, "--segment")
        self._asked = [*self._segment, *(name for _, by in self._reports for name in by)]
        across = [report.across for report in reports if report.across]
        self._keys = list(dict.fromkeys([*self._plan.keys, *self._asked, *across]))
        self._warn_of_idle_settings(reports)
        self._rereader = Rereader(log)

    def attempt(self, data: Data, careful: Collection[str], skipped: dict[str, list[Problem]]) -> Run:
        program, options, log = self._program, self._options, self._log
        self._progress("Opening the inputs")
        making = self._making
        settings = {
            param.name: value for each in self._programs[::-1] for param, value in making.parameters[each].items()
        }
        read = partial(read_inputs, making.specs, data, options, log, groups=self._keys, careful=careful)
        read = partial(read, skip_accounts=skipped, parameters=settings, making=making if making.targets else None)
        inputs = self._rereader.inputs(read, careful, skipped)
        origins = tuple(origin for origin in inputs.origins if not origin.is_made)
        check_keys(self._asked, program, inputs, self._plan, not options.by)
        tabulations = list(self._tabulations(inputs))
        self._progress("Linking")
        linked = [each.report for each in tabulations if each.spans.is_linked]
        self._scheme.refuse_foreign(
            [column.formula for report in linked for column in report.columns], self._parameters
        )
        passed = {(each.place, each.message): each for one in tabulations for each in self._passed(one)}
        reports = [tabulation.outcome(log) for tabulation in tabulations]
        outcome = Outcome(
            rules=program.root.name,
            method=program.method.label if program.method else "",
            reports=tuple(reports),
            checks=tuple(passed.values()),
            warnings=tuple(log.entries),
            skipped={account: tuple(problems) for account, problems in sorted(skipped.items())},
            sources=tuple(module.source for module in [program.root, *program.modules[:-1], *self._attached()]),
            origins=origins,
            options=options.given(),
            parameters=settings,
            versions=versions(),
            input_hashes=hasher(origins),
        )
        return Run(outcome, tabulations, self._programs)

    def _attached(self) -> list[Module]:
        own = {module.source.label for module in self._program.modules}
        return [module for each in self._programs[1:] for module in each.modules if module.source.label not in own]

    def _tabulations(self, inputs: Inputs) -> Iterator[Tabulation]:
        options, log, plan = self._options, self._log, self._plan
        official = Table(RETURNS.name, RETURNS.label, True, (), (), self._reports[0][0].report.span)
        declared = [*self._program.tables.values(), official]
        folder = Folder(self._parameters, inputs.tables, options.money)
        reports = [needs.report for needs, _ in self._reports]
        load = partial(
            Tables, declared, inputs, plan, self._keys, folder, with_segment(reports, options), log, self._progress
        )
        tables = load()
        for name in self._asked:
            if tables.values_of(name) == [UNCLASSIFIED]:
                log.warn(f"`{name}` is empty in every row, so there is only one group", hint="group by another column")
        segments = [segment_keys(*names, plan, tables) for names in segments_of(reports, options)]
        evaluators = {}
        for at, segment in enumerate(dict.fromkeys(segments)):
            # Tables remember the values worked out on them, and those depend on the segment.
            evaluator = evaluators[segment] = Evaluator(load() if at else tables, folder, *segment)
            if not at and (fewer := without_empty_periods(self._program.method, evaluator)):
                yield from self._tabulations(fewer)
                return
            mine = [needs for (needs, _), own in zip(self._reports, segments, strict=True) if own == segment]
            outputs = [*self._scheme.returns, *(root for needs in mine for root in needs.roots)]
            nodes = list(walk([*(check.failures for check in self._checks), *outputs]))
            self._progress("Evaluating the rules")
            evaluator.warm_up(nodes)
            checks.warn_of_unmatched_texts(nodes, evaluator, log)
            judge(self._checks, outputs, evaluator, options.keep_going, log)
        for (needs, by), segment in zip(self._reports, segments, strict=True):
            evaluator, shown = evaluators[segment], shown_keys(needs.report, by, options.by)
            if options.every != "period" or options.cumulative:
                warn_of_shifting_filter(needs.report.where, needs.roots, evaluator, log)
            yield Tabulation(needs, shown, evaluator, Linking(self._scheme, evaluator, log), options)

    def _passed(self, tabulation: Tabulation) -> Iterator[PassedCheck]:
        for check in self._checks:
            if check.kind != "warn":
                gap = checks.largest_gap(check, tabulation.evaluator)
                text = self._identity_words(tabulation) if check is self._identity else check.message.text
                yield PassedCheck(check.kind, text, str(check.span), gap)
        if whole := tabulation.report.explains:
            yield PassedCheck("check", f"the columns add up to {show(whole)}", str(whole.span), tabulation.verify())

    def _identity_words(self, tabulation: Tabulation) -> str:
        """So that it cannot be read as being about another total, or another return."""
        assert self._identity
        text = self._identity.message.text + " that the positions imply" * tabulation.linking.is_official
        if self._program.hides_total:
            return f"the method's own {text}, but {self._program.root.source.label} defines another total"
        return text + ", taken over all rows" * any(needs.report.where is not None for needs, _ in self._reports)

    def _warn_of_idle_settings(self, reports: Sequence[Report]) -> None:
        method = self._program.method
        settings = [*(report.across_order for report in reports), method.linking if method else None]
        read = {node.symbol for node in (*self._plan.nodes, *walk(filter(None, settings)))}
        for name in self._options.set:
            if not self._making.reads(name) and find_param(self._program, name) not in read:
                self._log.warn(f"--set {name} has no effect: nothing in this run depends on it")
