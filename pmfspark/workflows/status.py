"""pmfspark status: whether the job can see."""

from pmfspark.options import Summary, command
from pmfspark.store import Store, open_store, registry
from pmfspark.workflows.checkup import Checkup, last_run
from pmfspark.workflows.train import describe


@command
def status(store: str | Store) -> Summary:
    """Say whether the job can see, and what to do if it cannot. The exit status is 4 if it is not healthy."""
    with open_store(store) as opened:
        if not opened.has("edges"):
            return {"healthy": False, "problems": ["the store has no logons: run pmfspark ingest on some logs"]}
        run = last_run(opened)
        result = Checkup.of(opened, save=False).summary(run)
        if registry.promoted(opened):
            model = describe(registry.find(opened))
            result["model"] = {name: model[name] for name in ("model_id", "since", "until")}
        if run:
            result["last_run"] = {"started": run["started"].isoformat(timespec="seconds"), "outcome": run["outcome"]}
        return result
