"""The options that say what is raised."""

from dataclasses import dataclass
from functools import partial

from pmfspark.detection.allowlist import AllowList, NameRules, read_rules
from pmfspark.errors import InputError
from pmfspark.logs import normal_host, normal_user
from pmfspark.options import option
from pmfspark.store import Store
from pmfspark.workflows.file_options import AuxiliaryFiles

_MOST_FALSE_ALARMS = 100


@dataclass(frozen=True)
class AllowOptions(AuxiliaryFiles):
    allow: str | None = option(
        None, "a file of user, host and source whose logons are never raised; * matches anything", metavar="FILE"
    )

    def rules(self, store: Store) -> AllowList:
        if not self.allow:
            return AllowList()
        names = NameRules(
            user=partial(normal_user, settings=store.settings),
            host=partial(normal_host, settings=store.settings),
        )
        try:
            return read_rules(self.rows(self.allow, ("user", "host")), names)
        except InputError as error:
            raise InputError(str(error) if self.allow in str(error) else f"{self.allow}: {error}") from None


@dataclass(frozen=True)
class AlertOptions(AllowOptions):
    budget: int = option(25, "the number of alerts a day", metavar="N")
    false_alarms: float = option(5.0, "harmless incidents to expect on a working day", metavar="N")

    def __post_init__(self) -> None:
        if self.budget < 1:
            raise InputError(f"--budget must be 1 or more, not {self.budget}")
        if not 0 < self.false_alarms <= _MOST_FALSE_ALARMS:
            raise InputError(
                f"--false-alarms must be above 0 and at most {_MOST_FALSE_ALARMS}, not {self.false_alarms:g}"
            )
