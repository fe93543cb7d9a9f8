"""What the guard has ignored, refused or changed. Each thing is told once."""

MAX_NOTES = 100


class Notes:
    def __init__(self) -> None:
        self.all: list[str] = []
        self._taken = 0

    def tell(self, note: str) -> None:
        if note not in self.all and len(self.all) <= MAX_NOTES:
            self.all.append(
                note if len(self.all) < MAX_NOTES else f"more than {MAX_NOTES} things were ignored or refused"
            )

    def take(self) -> tuple[str, ...]:
        """Those that are new."""
        new, self._taken = self.all[self._taken :], len(self.all)
        return tuple(new)
