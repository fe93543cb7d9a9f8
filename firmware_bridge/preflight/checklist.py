"""The result of pre-flight."""

from dataclasses import dataclass
from typing import NamedTuple

from flight.errors import RefusedError


class Check(NamedTuple):
    name: str
    passed: bool
    found: str
    remedy: str = ""  # what to do if it failed

    def __str__(self) -> str:
        line = f"{'ok  ' if self.passed else 'FAIL'}  {self.name:16} {self.found}"
        return line if self.passed else f"{line}\n{'':23}{self.remedy}"


@dataclass(frozen=True)
class Checklist:
    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def require(self) -> None:
        if not self.passed:
            failures = (f"{c.name}: {c.found}. {c.remedy}" for c in self.checks if not c.passed)
            raise RefusedError("pre-flight failed. " + " ".join(failures))
