"""Stamps a built package with its commit, for its logs. pyproject.toml has all else."""

import runpy
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithCommit(build_py):
    def run(self):
        super().run()
        if not self.editable_mode:  # a clone is asked each time, since it may move on
            found = runpy.run_path("controller/formats/commit.py")
            stamp = Path(self.build_lib, "nullwing/controller/formats", found["STAMP"].name)
            stamp.write_text(found["commit"]())


setup(cmdclass={"build_py": BuildWithCommit})
