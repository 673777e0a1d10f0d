"""Times as people write them."""

import datetime

from bh_gym.errors import InputError


def parse_time(text: str, what: str) -> datetime.datetime:
    """An ISO 8601 time, in UTC. One without a zone is UTC already."""
    try:
        time = datetime.datetime.fromisoformat(text.strip().removesuffix("UTC").strip())
        return time.replace(tzinfo=time.tzinfo or datetime.UTC).astimezone(datetime.UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{what} is {text!r}. Write it like 2023-09-02T04:06:00Z.") from None
