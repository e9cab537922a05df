"""Mathematical functions for formulas."""

from ksrules.plugin import Function, hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_functions() -> list[Function]:
    return [
        Function("ln", lambda x: x.log(), description="The natural logarithm.", excel="LN({0})"),
        Function("exp", lambda x: x.exp(), description="e to the power of x.", excel="EXP({0})"),
        Function("sqrt", lambda x: x.sqrt(), description="The square root.", excel="SQRT({0})"),
        # Excel has no value for 0 to the power of 0.
        Function(
            "power",
            lambda x, n: x**n,
            arguments=2,
            description="x to the power of n.",
            excel="IF({1}=0,1+0*{0},POWER({0},{1}))",
        ),
    ]
