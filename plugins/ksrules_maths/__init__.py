"""Mathematical functions for formulas."""

from ksrules.plugin import Function, hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_functions() -> list[Function]:
    return [
        Function("ln", lambda x: x.log(), description="The natural logarithm."),
        Function("exp", lambda x: x.exp(), description="e to the power of x."),
        Function("sqrt", lambda x: x.sqrt(), description="The square root."),
        Function("power", lambda x, n: x**n, arguments=2, description="x to the power of n."),
    ]
