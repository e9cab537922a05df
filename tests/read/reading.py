"""Table declarations and a short way to read with them."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from ksrules import KsrulesError
from ksrules._errors import Log
from ksrules._options import Options
from ksrules._read.inputs import read_inputs
from ksrules._read.model import FieldSpec, InlineText, Inputs, TableSpec

CASES = Path(__file__).parents[3] / "shared" / "cases"
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are not here")


def table(name, fields, optional=True, key=None):
    """`fields` is like "weight:ratio id?:text"."""
    pairs = [field.split(":") for field in fields.split()]
    made = [
        FieldSpec(
            name.rstrip("?"),
            kind,
            required=not name.endswith("?"),
            empty_has_meaning=name == "value?",
            stand_ins=("return",) if name in ("portfolio_return", "benchmark_return") else (),
        )
        for name, kind in pairs
    ]
    return TableSpec(name, tuple(made), optional=optional, key=key)


LOOKUPS = [table("accounts", "benchmark:text", key=()), table("classes", "id:text from?:date")]
SIMPLE = [
    table("holdings", "weight:ratio return:ratio value?:number id?:text", optional=False),
    table("rates", "currency:code spot:number", key=("currency",)),
    *LOOKUPS,
]
_SIDE = "weight?:ratio market_value?:number return:ratio contribution?:ratio id?:text"
BRINSON = [
    table(
        "holdings", "portfolio_weight:ratio benchmark_weight:ratio portfolio_return:ratio benchmark_return:ratio", False
    ),
    table("portfolio", _SIDE),
    table("benchmark", _SIDE),
    *LOOKUPS,
]
FUND = [
    table("assets", "currency:code exposure:number gain:number id?:text book?:text", optional=False),
    table("rates", "currency:code spot_start:number period_start?:date", optional=False, key=("currency",)),
    table("hedges", "currency:code exposure:number gain:number"),
    table(
        "forwards",
        "id:text book?:text currency:code contract_currency?:code notional:number rate:number "
        "trade_date:date delivery_date:date",
    ),
    table("curves", "date:date currency:code days:number forward:number", key=("date", "currency", "days")),
    *LOOKUPS,
]


@dataclass
class Read:
    inputs: Inputs
    said: str

    def __getitem__(self, name):
        """A column of the first table, or `table.column`, in the order of the input."""
        return [row[0] for row in self.rows(name)]

    def rows(self, names):
        owner, _, names = names.rpartition(".")
        found = self.inputs.tables[owner or next(iter(self.inputs.tables))]
        columns = names.split()
        frame = found.collect(found.cleaned(columns))
        return frame.sort("_source", "_row", *(c for c in ("account", "period") if c in columns)).select(columns).rows()


def read(*main, specs=SIMPLE, groups=("segment",), careful=(), skip_accounts=(), **rest):
    """Keywords are tables or options. A string with a line break in it is CSV text."""

    def source(name, item):
        return InlineText(f"{name}.csv", item) if isinstance(item, str) and "\n" in item else item

    names = [spec.name for spec in specs]
    data = [(None, source(names[0], item)) for item in main]
    data += [(name, source(name, item)) for name, item in rest.items() if name in names]
    options = Options(**{name: value for name, value in rest.items() if name not in names})
    log = Log()
    inputs = read_inputs(specs, data, options, log, groups=groups, careful=careful, skip_accounts=skip_accounts)
    return Read(inputs, "\n".join(map(str, log.entries)))


def refusal(*main, **rest):
    with pytest.raises(KsrulesError) as caught:
        read(*main, **rest)
    return str(caught.value)


def has(text, *parts):
    return all(part in text for part in parts)
