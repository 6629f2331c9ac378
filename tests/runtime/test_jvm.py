"""The settings that a local session's JVM gets to save time."""

import shlex
import subprocess

import pytest

from pmfspark.runtime import jvm
from tests.runtime.javas import without_base_archive

EXTRA, DEFAULT = "spark.driver.extraJavaOptions", "spark.driver.defaultJavaOptions"


def tuning(conf):
    return jvm.accepted_tuning({"spark.driver.memory": "512m", **jvm.settings([]), **conf}, conf)


def assert_java_starts(*options):
    java = subprocess.run([jvm.java_program(), *shlex.split(" ".join(options)), "-version"], capture_output=True)
    assert java.returncode == 0, java.stdout


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, in which the next session is to write the class archive."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "Ana's cache"))
    monkeypatch.setattr(jvm, "_should_archive", True)
    jvm.cache_folder().mkdir(parents=True)
    return jvm.cache_folder()


@pytest.mark.parametrize("short", [True, False], ids=["short run", "any size"])
def test_java_accepts_the_options_with_the_least_heap_that_spark_allows(short):
    options = (jvm.SHORT_RUN if short else jvm.settings([]))["spark.driver.extraJavaOptions"]
    java = subprocess.run([jvm.java_program(), "-Xmx450m", *shlex.split(options), "-version"], capture_output=True)
    assert java.returncode == 0, java.stderr


def test_one_setting_turns_the_tuning_off(cache, monkeypatch):
    assert "ArchiveClassesAtExit" in tuning({})[DEFAULT]
    monkeypatch.setenv("PMFSPARK_TUNING", "off")
    assert tuning({}) == {EXTRA: "-Xss16m", DEFAULT: ""}


def test_a_trial_keeps_what_java_accepts_and_leaves_no_archive(cache):
    accepted = tuning({})
    assert shlex.split(accepted[EXTRA]) == shlex.split(jvm.settings([])[EXTRA])
    assert str(cache) in shlex.split(accepted[DEFAULT])[0]
    assert not list(cache.iterdir())


@pytest.mark.parametrize(
    ("variable", "collector", "conf"),
    [
        ("JAVA_TOOL_OPTIONS", "G1", jvm.SHORT_RUN),
        ("JDK_JAVA_OPTIONS", "Serial", {}),
        ("_JAVA_OPTIONS", "G1", {}),
        ("SPARK_SUBMIT_OPTS", "Serial", {}),
    ],
)
def test_a_collector_in_the_environment_costs_only_our_own(monkeypatch, variable, collector, conf):
    monkeypatch.setenv(variable, f"-XX:+Use{collector}GC")
    accepted = tuning(conf)
    assert_java_starts(*accepted.values())
    assert "-Xss16m" in accepted[EXTRA] and "ParallelGC" not in accepted[EXTRA]


def test_the_users_own_options_are_kept_and_ours_give_way(cache):
    accepted = tuning({EXTRA: "-Xshare:off -XX:+UseG1GC"})
    assert EXTRA not in accepted
    assert_java_starts(accepted[DEFAULT], "-Xshare:off")


def test_a_java_without_its_base_archive_starts(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(without_base_archive(tmp_path / "java")))
    accepted = tuning({})
    assert_java_starts(*accepted.values())
    assert "ParallelGC" in accepted[EXTRA]
