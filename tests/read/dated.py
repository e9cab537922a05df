"""Declarations of dated tables, which may come wide or in pieces."""

from datetime import date

from reading import read, refusal

from ksrules._read.model import FieldSpec, TableSpec, Wide

JAN, FEB = date(2024, 1, 31), date(2024, 2, 29)
_DATE = FieldSpec("date", "date", from_title=True, spellings=("As Of Date",))
_ID = FieldSpec("id", "text", spellings=("Ticker", "Symbol", "SEDOL", "Identifier"))


def _optional(name, kind, *spellings):
    return FieldSpec(name, kind, required=False, empty_has_meaning=True, spellings=spellings)


_HELD = (
    _optional("quantity", "number", "Shares", "Shares Held"),
    _optional("market_value", "number", "Value"),
    _optional("weight", "ratio", "% of funds"),
    _optional("price", "number", "Close"),
)
POSITIONS = TableSpec("positions", (_DATE, _ID, *_HELD), wide=Wide("date", "id", "weight"))
PRICES = TableSpec(
    "prices", (_DATE, _ID, FieldSpec("price", "number", spellings=("Close", "NAV"))), wide=Wide("date", "id", "price")
)
FX = TableSpec(
    "fx",
    (_DATE, FieldSpec("currency", "code"), FieldSpec("rate", "number")),
    key=("date", "currency"),
    wide=Wide("date", "currency", "rate"),
)
RETURNS = TableSpec(
    "security_returns", (_optional("id", "text"), FieldSpec("return", "ratio")), wide=Wide("period", "id", "return")
)
TRADES = TableSpec(
    "transactions",
    (FieldSpec("date", "date"), FieldSpec("type", "text"), _optional("id", "text"), _optional("amount", "number")),
)


def read_as(spec, *sources, **rest):
    return read(*sources, specs=[spec], **{"groups": ()} | rest)


def refusal_as(spec, *sources, **rest):
    return refusal(*sources, specs=[spec], **{"groups": ()} | rest)


def files(folder, **texts):
    """Each keyword is a file's name, without `.csv`."""
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return [folder / f"{name}.csv" for name in texts]


def workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
