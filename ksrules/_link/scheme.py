"""What is settled about joining periods before the data is read: the mode, the linker, and what must add up."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ksrules._errors import RuleError, UsageError, suggest
from ksrules._evaluate.folding import Folder
from ksrules._frozen import frozen
from ksrules._operations.aggregates import total
from ksrules._operations.arithmetic import Add, Divide, Negate
from ksrules._operations.logic import Close
from ksrules._operations.names import constant
from ksrules._operations.node import Node, walk
from ksrules._operations.shapes import TRUTH
from ksrules._options import Options
from ksrules._parse.tree import Value
from ksrules._registry import registry
from ksrules._resolve.compiler import make_check
from ksrules._resolve.model import Check, Message, Method, Param
from ksrules.plugin import Linker, TermLinker

DEFAULT_LINKER = "carino"
PLAIN_SUM = "none"
_MODES = {
    "additive": "",
    "compound": "its effects compound, each on its own",
    "sum": "its returns are continuous, so periods simply add",
    "none": "it has no returns to link",
}


@frozen
class Scheme:
    """What can be settled before the data is read. `linker` is None where periods are not joined by one."""

    method: Method | None
    mode: str
    linker: Linker | TermLinker | None
    money: bool

    @classmethod
    def choose(cls, method: Method | None, parameters: Mapping[Param, Value], options: Options) -> Scheme:
        linkers = registry().linkers
        mode = str(Folder(parameters, {}).value(method.linking)) if method else "none"
        if method and mode not in _MODES:
            raise RuleError(
                method.linking.span.problem(f"`linking` cannot be `{mode}`", suggest(mode, _MODES, "it can be"))
            )
        mode = mode if method and method.portfolio else "none"
        if options.link is not None and options.link not in linkers:
            raise UsageError(f"there is no linker `{options.link}`", hint=suggest(options.link, linkers, "the linkers"))
        if options.money and not (method and method.capital and mode == "additive"):
            raise UsageError("--money needs a method with one capital, and this has none", hint="leave --money out")
        if mode == "additive" and not options.money:
            return cls(method, mode, linkers[options.link or DEFAULT_LINKER], False)
        if options.link is not None and (options.link != PLAIN_SUM or mode == "compound"):
            why = "--money adds up amounts" if options.money else _MODES[mode]
            raise UsageError(f"--link {options.link} cannot serve these rules: {why}", hint="leave --link out")
        return cls(method, mode, None, options.money)

    @property
    def returns(self) -> list[Node]:
        method = self.method
        return [n for n in (method.portfolio, method.benchmark, method.capital) if n] if method else []

    def refuse_foreign(self, formulas: Iterable[Node], parameters: Mapping[Param, Value]) -> None:
        """Effects of another method, which joins periods another way."""
        for rule in (node.effect for node in walk(formulas) if node.effect):
            method = rule.module.method
            if (
                method
                and method is not self.method
                and (mode := Folder(parameters, {}).value(method.linking)) != self.mode
            ):
                message = f"`{rule.name}` belongs to a method whose linking is {mode}, and this run's is {self.mode}"
                raise UsageError(rule.span.problem(message, "run that method on its own, or pass --every period"))

    def identity(self) -> Check | None:
        """That the effects add up to the return which the method explains."""
        method = self.method
        if not (method and method.total and method.portfolio):
            return None
        span, excess, one = method.span, method.portfolio, constant(1.0, method.span)
        if method.benchmark and self.mode == "compound":
            growths = [Add.typed([one, side], span) for side in (excess, method.benchmark)]
            excess = Add.typed([Divide.typed(growths, span), Negate.typed([one], span)], span)
        elif method.benchmark:
            excess = Add.of([excess, Negate.typed([method.benchmark], span)], excess.type, span)
        condition = Close.of([total(method.total, span), excess], TRUTH, span)
        text = f"total equals the {'excess ' if method.benchmark else ''}return"
        return make_check("check", Message(text), "", "", condition, span)
