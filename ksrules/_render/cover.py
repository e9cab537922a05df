"""What makes a file fit to send: a title, a logo, labels for identifiers, and no trace of the user's folders."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ksrules._errors import Problem, UsageError
from ksrules._frozen import frozen
from ksrules._link.outcome import Outcome, Report
from ksrules._render.layout import key_label

ACCOUNT = "{account}"
_LARGEST_LOGO = 5_000_000
_IMAGES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "gif": rb"GIF8[79]a",
    "svg+xml": rb"(?s)(\xef\xbb\xbf)?\s*(<[?!].*)?<svg[\s>]",
}


@frozen
class Logo:
    path: Path
    kind: str
    content: bytes

    @classmethod
    def read(cls, path: Path) -> Logo:
        hint = "give a PNG, JPEG, GIF or SVG file"
        try:
            with path.open("rb") as file:
                content = file.read(_LARGEST_LOGO + 1)
        except OSError as error:
            raise UsageError(f"cannot read the logo: {error.strerror}", place=str(path), hint=hint) from error
        kind = next((kind for kind, opening in _IMAGES.items() if re.match(opening, content[:10_000])), None)
        if kind is None:
            raise UsageError("the logo is not an image that a page can show", place=str(path), hint=hint)
        if len(content) > _LARGEST_LOGO:
            raise UsageError("the logo is over 5 MB", place=str(path), hint="save it smaller: 600 pixels are enough")
        return cls(path, kind, content)


@frozen
class Cover:
    title: str = ""
    logo: Logo | None = None
    # Whether the file is one account's share of a larger run.
    is_private: bool = False

    @classmethod
    def of(cls, title: str | None, logo: str | os.PathLike[str] | None) -> Cover:
        path = None if logo is None else Path(os.path.expanduser(logo))  # noqa: PTH111 (Path's raises on ~draft.png)
        return cls(str(title or "").strip(), Logo.read(path) if path else None)

    def for_account(self, account: str) -> Cover:
        return replace(self, title=self.title.replace(ACCOUNT, account), is_private=True)


def for_clients(outcome: Outcome) -> Outcome:
    """The same run, as the page and the workbook tell of it."""
    bare = _folders(outcome)

    def told(problems: Iterable[Problem]) -> tuple[Problem, ...]:
        return tuple(
            replace(p, message=bare.sub("", p.message), place=bare.sub("", p.place), hint=bare.sub("", p.hint))
            for p in problems
        )

    def worded(report: Report) -> Report:
        linker = report.spoken.get("linker")
        return replace(
            report,
            columns=tuple(replace(column, place=bare.sub("", column.place)) for column in report.columns),
            segment=tuple(map(key_label, report.segment)) if report.by and report.segment != ("segment",) else (),
            linking=re.sub("(?<=linked with ).+", lambda found: linker or found[0], report.linking),
            explains=report.spoken.get("explains", report.explains),
            where=report.spoken.get("where", report.where),
        )

    sums = {
        f"the columns add up to {r.explains}": f"the columns add up to {worded(r).explains}" for r in outcome.reports
    }
    return replace(
        outcome,
        rules=outcome.method or key_label(outcome.rules),
        reports=tuple(map(worded, outcome.reports)),
        checks=tuple(
            replace(c, message=sums.get(c.message, c.message), place=bare.sub("", c.place)) for c in outcome.checks
        ),
        warnings=told(outcome.warnings),
        skipped={account: told(problems) for account, problems in outcome.skipped.items()},
        origins=tuple(replace(origin, label=bare.sub("", origin.label)) for origin in outcome.origins),
    )


def file_name(label: str) -> str:
    return Path(label).name


def input_files(outcome: Outcome, cover: Cover) -> list[tuple[str, str, str]]:
    """Each table, with the name and hash of its file. Parts go unnamed: they are often named after accounts."""
    found: dict[str, list[tuple[str, str]]] = {}
    for origin, digest in zip(outcome.origins, outcome.input_hashes(), strict=True):
        found.setdefault(origin.table, []).append((origin.label, digest))
    listed = []
    for table, parts in found.items():
        name, digest = parts[0]
        if len(parts) > 1:
            digests = [each for _, each in parts]
            name = "several files" if cover.is_private else f"{len(parts):,} files"
            fault = next((each for each in digests if not re.fullmatch("[0-9a-f]*", each)), None)
            digest = fault or hashlib.sha256("".join(digests).encode()).hexdigest()
        listed.append((table, name, digest))
    return listed


def _folders(outcome: Outcome) -> re.Pattern[str]:
    """Matches the folder of any input or rule file, or one above it, where it starts a path."""
    paths = [path for origin in outcome.origins for path in origin.paths]
    paths += [Path(source.label) for source in outcome.sources]
    folders = {folder for path in paths for folder in path.parents if folder.name or folder.drive}
    texts = {text for folder in folders for text in (str(folder), folder.as_posix())}
    choices = "|".join(re.escape(text.rstrip("\\/")) for text in sorted(texts, key=len, reverse=True))
    return re.compile(rf"(?<![\w./\\])(?:\.[/\\])?(?:{choices})[/\\]" if choices else "(?!)")
