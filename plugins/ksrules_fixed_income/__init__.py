"""Fixed-income attribution."""

from ksrules.plugin import hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1
