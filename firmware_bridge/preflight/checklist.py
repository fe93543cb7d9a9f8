"""The result of pre-flight."""

from dataclasses import dataclass
from typing import NamedTuple

from cfsafe.flight.errors import RefusedError


class Check(NamedTuple):
    """The result of one check."""

    name: str
    passed: bool
    found: str  # what was measured or seen
    remedy: str = ""  # what to do if it failed or warns
    warns: bool = False  # it passed, but there is something that the pilot should know

    def __str__(self) -> str:
        if self.passed and not self.warns:
            return f"ok    {self.name:16} {self.found}"
        label = "warn" if self.passed else "FAIL"
        return f"{label}  {self.name:16} {self.found}\n{'':23}{self.remedy}"


def warning(name: str, found: str, advice: str) -> Check:
    """Returns a check that passes with a warning."""
    return Check(name, True, found, advice, warns=True)


@dataclass(frozen=True)
class Checklist:
    """The results of all checks, in the order in which they are shown."""

    checks: list[Check]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def warnings(self) -> list[str]:
        return [f"{check.name}: {check.found}" for check in self.checks if check.warns]

    def as_json(self) -> dict[str, object]:
        return {"passed": self.passed, "checks": [check._asdict() for check in self.checks]}

    def require(self) -> None:
        """Raises RefusedError, with each failure and its remedy, unless all checks passed."""
        if not self.passed:
            failures = (f"{check.name}: {check.found}. {check.remedy}" for check in self.checks if not check.passed)
            raise RefusedError("pre-flight failed. " + " ".join(failures))
