"""A Java that lacks something, made of links to the installed one."""

import shutil
from pathlib import Path

from pmfspark.runtime.jvm import java_program

_FIND_THEIR_HOME = ("java", "libjli", "libjvm")  # by their real path, so these are copied


def without_base_archive(home):
    """As a runtime made by jlink is, and many container images."""

    def link_or_copy(source, target):
        if Path(source).stem in _FIND_THEIR_HOME:
            shutil.copy(source, target)
        else:
            Path(target).symlink_to(source)

    installed = Path(java_program()).resolve().parents[1]
    left_out = shutil.ignore_patterns("*.jsa", "docs", "legal", "man")
    shutil.copytree(installed, home, symlinks=True, ignore=left_out, copy_function=link_or_copy)
    return home
