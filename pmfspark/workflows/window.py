"""The options that choose a window of days."""

from dataclasses import dataclass
from datetime import date

from pmfspark.days import parse_day
from pmfspark.options import option


@dataclass(frozen=True)
class Window:
    since: str | None = option(None, "the first day: an ISO date or a day number", metavar="DAY")
    until: str | None = option(None, "the last day", metavar="DAY")

    @property
    def days(self) -> tuple[date | None, date | None]:
        return (parse_day(self.since) if self.since else None, parse_day(self.until) if self.until else None)
