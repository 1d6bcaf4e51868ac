import subprocess

from nullwing.controller.formats import commit


def test_a_clone_names_its_commit_and_any_edit_and_a_built_package_its_stamp(tmp_path, monkeypatch):
    def git(*words):
        who = "-c", "user.name=Test", "-c", "user.email=test@example.invalid"
        return subprocess.check_output(["git", *who, *words], cwd=tmp_path, text=True).strip()

    (tmp_path / "code.py").write_text("one")
    git("init", "-q")
    git("add", ".")
    git("commit", "-qm", "One")
    git("tag", "-am", "A tag hides no hash", "v1")
    monkeypatch.setattr(commit, "_CLONE", tmp_path)
    assert commit.commit() == git("rev-parse", "--short=12", "HEAD")
    (tmp_path / "code.py").write_text("two")
    assert commit.commit().endswith("-dirty")

    (inside := tmp_path / "site-packages").mkdir()
    monkeypatch.setattr(commit, "_CLONE", inside)
    assert commit.commit() == "unknown"
    monkeypatch.setattr(commit, "STAMP", inside / "commit.txt")
    commit.STAMP.write_text("0123456789ab")
    assert commit.commit() == "0123456789ab"
