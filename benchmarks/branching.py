"""Many trials begin alike. So each branches off one calm trial, just before its first fault."""

import os
import pickle
import shutil
from pathlib import Path


class Branches:
    """Call `split` from within the calm trial, which must log to the working directory."""

    def __init__(self):
        self.in_a_branch, self.results = False, []
        self._result_path = Path.cwd().parent / "result"

    def split(self):
        """As `os.fork`, but the branch runs first, in its own copy of the directory and its files.

        Returns whether this is the branch.
        """
        trunk, folder = Path.cwd(), Path.cwd().with_name("branch")
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(trunk, folder)
        if process := os.fork():
            os.waitpid(process, 0)
            self.results.append(pickle.loads(self._result_path.read_bytes()))
            self._result_path.unlink()
            return False
        self.in_a_branch = True
        for link in list(Path("/proc/self/fd").iterdir()):
            if link.exists() and link.resolve().parent == trunk:
                copy = os.open(folder / link.resolve().name, os.O_WRONLY | os.O_APPEND)
                os.dup2(copy, int(link.name))
        os.chdir(folder)
        return True

    def end(self, result):
        self._result_path.write_bytes(pickle.dumps(result))
        os._exit(0)
