"""The version of the checkpoint format, and the steps that bring an older document up to it.

A checkpoint opens in every later release. So a change to the schema of a release comes with a step at the end
of STEPS. docs/checkpoint-format.md has the procedure.
"""

from collections.abc import Callable

from lrhb._saving import version1, version2
from lrhb._vectors.arrays import State

# STEPS[k - 1] turns a document of version k into one of version k + 1.
STEPS: list[Callable[[State], State]] = [version1.upgrade, version2.upgrade]
VERSION = len(STEPS) + 1


def check_version(version: int) -> None:
    if version < 1:
        raise ValueError(f"it is damaged: there is no format version {version}")
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, and this release of lrhb reads up to version {VERSION}: upgrade lrhb"
        )


def upgrade(document: State, version: int) -> State:
    check_version(version)
    for step in STEPS[version - 1 :]:
        try:
            document = step(document)
        except Exception as error:  # a step may take for granted what its version always wrote
            raise ValueError(f"it is no valid checkpoint of version {version}: {error!r}") from error
    return document
