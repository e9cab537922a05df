"""Geometric attribution in several currencies."""

from ksrules.plugin import hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1
