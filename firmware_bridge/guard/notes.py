"""What the guard has ignored, refused or changed."""

_MAX_NOTES = 100


class Notes:
    """A bounded list of notes for the user, in which each appears once."""

    def __init__(self) -> None:
        self.all: list[str] = []
        self._taken_count = 0

    def add(self, note: str) -> None:
        if note in self.all or len(self.all) > _MAX_NOTES:
            return
        is_full = len(self.all) == _MAX_NOTES
        self.all.append(f"more than {_MAX_NOTES} things were ignored or refused" if is_full else note)

    def take_new(self) -> tuple[str, ...]:
        """Returns the notes that were added since the last call."""
        new = tuple(self.all[self._taken_count :])
        self._taken_count = len(self.all)
        return new
