"""Attribution to the user's own factors."""

from ksrules.plugin import hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1
