"""Writes a simulation to a folder, in place of an earlier one and of nothing else."""

import hashlib
import os
from pathlib import Path
from tempfile import TemporaryDirectory

from pmfspark.errors import InputError
from pmfspark.runtime.outputs import whole_file, write_csv
from pmfspark.runtime.places import Place
from pmfspark.simulate.enterprise import CONTROLLER
from pmfspark.simulate.lines import lines
from pmfspark.simulate.routine import DAY
from pmfspark.simulate.simulation import Simulation

LOGS, USERS, HOSTS, LABELS = "logs", "users.csv", "hosts.csv", "redteam.csv"
# Checksums of what was written. Real logs have the same file names, so a name proves nothing.
RECEIPT = ".pmfspark-simulation"


def write(simulation: Simulation, folder: str | os.PathLike[str]) -> None:
    """Writes logs/wls_day-001.jsonl and so on, users.csv, hosts.csv and redteam.csv."""
    root = Path(folder)
    try:
        earlier = _earlier(root)
        (root / LOGS).mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".writing-", dir=root) as scratch:
            _fill(simulation, Path(scratch))
            fresh = {path.relative_to(scratch): _checksum(path) for path in _files(Path(scratch))}
            # While both are on the receipt, an interrupted run can be repeated.
            _sign(root, [*earlier.values(), *fresh.values()])
            for path in earlier:
                path.unlink()
            for name in fresh:
                (scratch / name).replace(root / name)
            _sign(root, list(fresh.values()))
    except OSError as error:
        raise InputError(f"cannot write to {root}: {error.strerror or error}; choose another folder") from error


def _files(root: Path) -> list[Path]:
    """The files that have a simulation's names."""
    tables = [root / name for name in (USERS, HOSTS, LABELS)]
    return [path for path in tables if os.path.lexists(path)] + sorted((root / LOGS).glob("wls_day-*.jsonl"))


def _earlier(root: Path) -> dict[Path, str]:
    """An earlier simulation's files, with their checksums. Any other file in the way is an error."""
    receipt = root / RECEIPT
    signed = receipt.read_text(encoding="ascii", errors="replace").split() if receipt.is_file() else []
    found = {}
    for path in _files(root):
        found[path] = _checksum(path) if signed and path.is_file() and not path.is_symlink() else ""
        if found[path] not in signed:
            raise InputError(
                f"{path} is not from a simulation, or was changed since: move it, or choose another folder"
            )
    return found


def _checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _sign(root: Path, checksums: list[str]) -> None:
    with whole_file(Place.on_disk(root / RECEIPT)) as stream:
        stream.writelines(f"{checksum}\n" for checksum in checksums)


def _fill(simulation: Simulation, root: Path) -> None:
    logons, hosts = simulation.logons, simulation.hosts
    is_labelled = logons["hostile"] & logons.get("success", True)  # a failure is no link, so no label could match it
    labels = logons[is_labelled].filter(["time", "user", "source", "host", "campaign", "kind"])
    for name, table in ((USERS, simulation.users), (HOSTS, hosts), (LABELS, labels)):
        write_csv(Place.on_disk(root / name), list(table.columns), table.itertuples(index=False))
    controller = hosts.loc[hosts["type"] == CONTROLLER, "host"].iloc[0]
    for day, events in logons.groupby(logons["time"] // DAY + 1):
        with whole_file(Place.on_disk(root / LOGS / f"wls_day-{day:03d}.jsonl")) as stream:
            stream.writelines(lines(events, controller))
