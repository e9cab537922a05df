"""Top-down attribution to any depth."""

from ksrules.plugin import hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1
