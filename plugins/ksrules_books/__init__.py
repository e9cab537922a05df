"""What the methodologies share about their inputs."""

from pathlib import Path

from ksrules.plugin import Methodology, hookimpl


@hookimpl
def ksrules_api_version() -> int:
    return 1


@hookimpl
def ksrules_methodologies() -> list[Methodology]:
    return [Methodology(path.stem, path) for path in sorted(Path(__file__).parent.glob("*.ksr"))]
