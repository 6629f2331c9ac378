"""All that pmfspark does to Java only to save time, in a local session that it starts itself.

On small data, Java spends more time getting ready than working. `PMFSPARK_TUNING=off` leaves it as it is.
"""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pmfspark.errors import SetupError
from pmfspark.runtime.jars import cache_folder
from pmfspark.runtime.spark_internals import spark_home

TUNING_VARIABLE = "PMFSPARK_TUNING"
_DEEP_STACK = "-Xss16m"  # no tuning: the ALS baseline needs it, as its lineage grows with each iteration
# Room for Spark's classes and a large first heap spare the start many collections.
_MEMORY = f"{_DEEP_STACK} -XX:+UseParallelGC -XX:InitialRAMPercentage=8"
_MEMORY += " -XX:ReservedCodeCacheSize=512m -XX:MetaspaceSize=384m"
if sys.platform == "linux":  # fewer page faults. Java refuses the option elsewhere.
    _MEMORY += " -XX:+UseTransparentHugePages"
# For the demo, whose data is small. The optimising compiler would take a core for longer than the job lasts. A small
# young generation uses the same memory again, where Java's own would page in gigabytes to use them once.
SHORT_RUN = {
    "spark.driver.extraJavaOptions": f"{_MEMORY} -XX:TieredStopAtLevel=1 -XX:MaxNewSize=400m",
    # These two take longer to plan and compile than they save on a few rows.
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.codegen.aggregate.map.twolevel.enabled": "false",
}
# Some thirty times Java's own thresholds, at which the optimising compiler takes a third of a night's processor time.
# A loop over many rows still reaches them within a second.
_ONLY_HOT_CODE = (
    "-XX:Tier4InvocationThreshold=150000 -XX:Tier4MinInvocationThreshold=20000 "
    "-XX:Tier4CompileThreshold=400000 -XX:Tier4BackEdgeThreshold=1000000"
)

_OPTION_SETTINGS = ("spark.driver.extraJavaOptions", "spark.driver.defaultJavaOptions")
_WRITE_ARCHIVE = "-XX:ArchiveClassesAtExit="
# The user's options that ours can clash with. Others, such as a debugger's, must not be run for a trial.
_MAY_CLASH = ("-XX:", "-Xm", "-Xshare")
_TRIAL_SECONDS = 30

_ARCHIVE_MAGIC = (0xF00BABA8).to_bytes(4, "little")  # which Java writes last
_ARCHIVES_KEPT = 2
_should_archive = False


def is_tuned() -> bool:
    chosen = os.environ.get(TUNING_VARIABLE) or "on"
    if chosen not in ("on", "off"):
        raise SetupError(f"{TUNING_VARIABLE} is {chosen!r}: set it to on or off")
    return chosen == "on"


def settings(jars: list[Path]) -> dict[str, str]:
    if not is_tuned():
        return {"spark.driver.defaultJavaOptions": "", "spark.driver.extraJavaOptions": _DEEP_STACK}
    return {
        "spark.driver.defaultJavaOptions": _class_archive_option(jars),
        "spark.driver.extraJavaOptions": f"{_MEMORY} {_ONLY_HOT_CODE}",
    }


def accepted_tuning(session: Mapping[str, str], conf: Mapping[str, str]) -> dict[str, str]:
    """Our Java options among a session's settings, without any that would keep this Java from starting.

    Java refuses a second collector, such as ours beside one in JAVA_TOOL_OPTIONS, and cannot write a class archive
    without its own base archive. What the user chose in `conf` is never dropped.
    """
    ours = [name for name in _OPTION_SETTINGS if name not in conf or conf[name] == SHORT_RUN.get(name)]
    of_user = [os.environ.get("SPARK_SUBMIT_OPTS", ""), *(conf[name] for name in _OPTION_SETTINGS if name not in ours)]
    settled = [option for option in shlex.split(" ".join(of_user)) if option.startswith(_MAY_CLASH)]
    heap = str(session["spark.driver.memory"])  # a large heap has a base archive of its own
    settled.append(f"-Xmx{heap}m" if heap.isdigit() else f"-Xmx{heap}")
    tuning = {}
    for name in ours:
        accepted = _accepted(shlex.split(session[name]), settled)
        tuning[name] = shlex.join(accepted)
        settled += accepted
    return tuning


def _accepted(options: list[str], settled: list[str]) -> list[str]:
    if not options or _starts_with([*settled, *options]):
        return options
    accepted: list[str] = []
    for option in options:
        if _starts_with([*settled, *accepted, option]):
            accepted.append(option)
    return accepted


def _starts_with(options: list[str]) -> bool:
    try:
        with tempfile.TemporaryDirectory(prefix="pmfspark-") as folder:
            # In the real archive's place, a trial's few classes would pass for all of Spark's.
            elsewhere = _WRITE_ARCHIVE + str(Path(folder, "trial.jsa"))
            tried = [elsewhere if option.startswith(_WRITE_ARCHIVE) else option for option in options]
            command = [java_program() or "java", *tried, "-version"]
            return subprocess.run(command, capture_output=True, timeout=_TRIAL_SECONDS).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def archive_classes_at_exit() -> None:
    """Call before a session starts that will use most of Spark. Every later start is then some seconds quicker.

    Java writes the archive once, for about twenty seconds after the command has ended.
    """
    global _should_archive
    _should_archive = True


def _class_archive_option(jars: list[Path]) -> str:
    """Java ignores an archive that does not suit it."""
    with suppress(OSError):
        archive = _archive_for(jars)
        if _is_complete(archive):
            return _quoted("-XX:SharedArchiveFile=", archive)
        if _should_archive:
            others = sorted(archive.parent.glob("classes-*.jsa"), key=lambda path: -path.stat().st_mtime)
            for old in others[_ARCHIVES_KEPT - 1 :]:
                old.unlink()
            return _quoted(_WRITE_ARCHIVE, archive)
    return ""


def java_program() -> str | None:
    home = os.environ.get("JAVA_HOME")
    return shutil.which("java", path=str(Path(home, "bin")) if home else None)


def _archive_for(jars: list[Path]) -> Path:
    parts = [Path(java_program() or "java").resolve(), Path(spark_home(), "jars"), *jars]
    identity = repr([(str(part), part.stat().st_mtime) for part in parts])
    return cache_folder() / f"classes-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.jsa"


def _is_complete(archive: Path) -> bool:
    if not archive.is_file():
        return False
    with archive.open("rb") as file:
        return file.read(4) == _ARCHIVE_MAGIC


def _quoted(option: str, path: Path) -> str:
    return shlex.quote(option + path.as_posix())
