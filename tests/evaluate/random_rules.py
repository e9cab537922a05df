"""Seeded rule files, and data for them, for tests of what must hold whatever the rules say."""

from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import ksrules
from ksrules._errors import Log
from ksrules._resolve.compiler import load_rules

MONTHS = [date(2024, month + 1, 1) - timedelta(1) for month in range(1, 10)]
CALENDARS = {"monthly": MONTHS, "late": MONTHS[4:], "quarterly": MONTHS[2::3], "holed": MONTHS[:2] + MONTHS[3:6]}
COUNTRIES = {"DE": "EUR", "GR": "EUR", "US": "USD", "JP": "JPY"}
TABLES = """
table h {key} {{ w: ratio  r: ratio  tenor: number  bought: date  bonus?: ratio = 0 }}
table fx key currency {{ move: ratio }}
table fees? {{ fee: ratio }}
"""
KEYS = {"segment": "segment", "currency": "currency", "tenor": "tenor", "both": "currency, segment"}
COARSER = {"row": [*KEYS, "whole", "fx"], "both": ["segment", "currency", "whole", "fx"], "currency": ["whole", "fx"]}


class Formulas:
    """Each formula has the grain asked for. `wild` ones mix grains and leave missing values as they come."""

    def __init__(self, rng, keyed, wild):
        self.rng, self.keyed, self.wild = rng, keyed, wild

    def number(self, grain, depth):
        rng = self.rng
        if self.wild and rng.random() < 0.05:
            grain = rng.choice(["row", "whole", "fx", *KEYS])
        if depth <= 0:
            return self.leaf(grain, 0)
        own, other = self.number(grain, depth - 1), self.operand(grain, depth - 1)
        forms = [
            f"({own} + {other})",
            f"({own} - {other})",
            f"({own} * {other})",
            f"({own} / (1 + abs({other})))",
            f"abs({own})",
            f"max({own}, {other})",
            f"(if {self.condition(grain)} then {own} else {other})",
            self.leaf(grain, depth),
        ]
        if grain != "row" or self.keyed:
            forms += [f"or_else(previous({own}), 0)", f"abs({own} - or_else(previous({own}), 0))"]
        if grain in KEYS:
            forms.append(f"or_else(rank({own}), 0)")
        if self.wild:
            forms += [
                f"({own} / {other})",
                f"previous({own})",
                f"rank({own})",
                f"or_else({own}, {other})",
                f"ln({own})",
            ]
            forms += [f"pair({own}, {self.leaf('currency', 0)})", f'({own} * index(["EUR", "CHF"] by currency))']
            forms += [f"running_sum({own})", f"or_else(previous(previous({own})), 0)"]
        return rng.choice(forms)

    def operand(self, grain, depth):
        return self.number(self.rng.choice([grain, *COARSER.get(grain, ["whole"])]), depth)

    def leaf(self, grain, depth):
        rng = self.rng
        if grain == "row":
            return rng.choice(["w", "r", "bonus", "(w * r)", "(tenor * 1%)", "(days_since(bought) * 1bp)"])
        if grain == "fx":
            return "move"
        by = f" by {KEYS[grain]}" if grain in KEYS else ""
        inner = {"whole": ["row", "segment", "currency", "fx"], "segment": ["row", "both"], "currency": ["row", "both"]}
        over = rng.choice(inner.get(grain, ["row"])) if depth else "row"
        value = self.number(over, depth - 1)
        where = f" where {self.condition(over)}" * (rng.random() < 0.25)
        forms = [f"sum({value}{where}{by})"] * 4 + [f"count(h{by})", f"or_else(highest({value}{where}{by}), 0)"]
        forms += [f"sum(fee{by})"] * (grain != "tenor") + ["(period_days() * 1bp)", "2%"] * (grain == "whole")
        if self.wild:
            forms += [f"lowest({value}{where}{by})", f"count({value}{by})"]
            forms += [f'sum({value} by size = if {self.condition(over)} then "big" else "small")']
        return rng.choice(forms)

    def condition(self, grain):
        tests = [f"{self.leaf(grain, 0)} > 0.0333"]
        strays = self.wild and self.rng.random() < 0.2
        tests += ['key.currency == "eur"'] * (grain in ("row", "currency", "both", "fx") or strays)
        tests += ['country in ["DE", "US"]', 'key.sector != "Tech"'] * (grain == "row" or strays)
        tests += ['segment == "DE"', "given(bonus)", "present(previous(move))"] * strays
        return self.rng.choice(tests)


def rules(rng, wild=False):
    """The text of a rule file that compiles. Unless it is `wild`, it runs on sound data with --segment country."""
    keyed = rng.random() < 0.4
    formulas = Formulas(rng, keyed, wild)
    lines = [TABLES.format(key="key id" if keyed else ""), "spread fees over w by currency" * (not keyed)]

    def add(draw):
        while not compiles("\n".join([*lines, line := draw()])):
            pass
        lines.append(line)

    def grain():
        return rng.choice(["row", "segment", "both", "currency", "whole", *["tenor"] * wild])

    def report():
        columns = ["column a = a", "column b = b", "column c = c", "explains total", "weight n = sum(w by segment)"]
        if wild:
            one, other = (formulas.number(grain(), 1) for _ in range(2))
            kinds = [
                f"ratio x = ({one}) / ({other})",
                f"return x = {one} weighted by {other}",
                f"contribution x = {one}",
            ]
            extra = rng.choice([*kinds, f"where {formulas.condition(grain())}", "across currency"])
            columns = rng.choice(
                [[*columns, extra], [*columns[:2], extra], [f"value x = {one}"], [f"weight x = {one}"]]
            )
        return "\n".join(["report r {", *columns, "}"])

    for name in "abc":
        add(
            lambda name=name: (
                f"effect {name} = {formulas.number('segment' if name == 'a' else grain(), rng.randint(1, 2))}"
            )
        )
    lines += ["effect total = a + b + c", 'method "Made up" { portfolio = sum(total)  linking = "sum" }']
    if wild:
        add(lambda: f'{rng.choice(["warn"] * 4 + ["require"])} "odd {{w}}": {formulas.condition(grain())}')
    add(report)
    text = "\n".join(lines)
    # Without `spread`, fees have only their currency.
    return text.replace("sum(fee by ", "sum(r by ") if keyed else text


def compiles(text):
    with TemporaryDirectory() as folder:
        Path(folder, "drawn.ksr").write_text(text, encoding="utf-8")
        try:
            load_rules(Path(folder, "drawn.ksr"), Log())
        except ksrules.RuleError:
            return False
    return True


def holdings(rng, periods):
    """Positions come and go, and a country can change its region."""
    rows = []
    for period in periods:
        regions = {country: rng.choice(["Core", "Rest"]) for country in COUNTRIES}
        for at in sorted(rng.sample(range(8), rng.randint(3, 6))):
            country = list(COUNTRIES)[at % 4]
            labels = {"id": f"S{at}", "country": country, "region": regions[country], "currency": COUNTRIES[country]}
            rows.append(
                {"period": period, **labels, "sector": ["Tech", "Banks", "Oil"][at % 3]}
                | {"w": rng.uniform(0.05, 0.3), "r": rng.uniform(-0.1, 0.1), "tenor": [2.0, 2.5, 10.0][at % 3]}
                | {"bought": date(2023, 1 + at, 15), "bonus": rng.choice([None, 0.01, 0.07])}
            )
    return pl.DataFrame(rows, schema_overrides={"bonus": pl.Float64})


def rates(rng, periods):
    currencies = sorted(set(COUNTRIES.values()))
    return pl.DataFrame(
        [{"period": p, "currency": c, "move": rng.uniform(-0.1, 0.1)} for p in periods for c in currencies]
    )


def data(rng, periods=MONTHS):
    rows = holdings(rng, periods)
    fees = rows.select("period", "currency", "sector").unique(["period", "currency"], keep="last", maintain_order=True)
    fees = fees.with_columns(fee=pl.Series([rng.uniform(0, 0.1) for _ in range(len(fees))]))
    return {"h": rows, "fx": rates(rng, periods), "fees": fees}


def outcome(rule_file, tables, **options):
    """The figures, or the kind of refusal. Any other exception is a traceback."""
    try:
        return ksrules.run(rule_file, tables, **options).to_polars()
    except ksrules.KsrulesError as refusal:
        return type(refusal)
