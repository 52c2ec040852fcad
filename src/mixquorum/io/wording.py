"""Wording that notes, pages and the terminal share. It imports nothing, so help stays instant."""


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
