import shutil
import subprocess

import pytest

from nullwing.controller.ground.logs.latex import as_latex


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("d < λ/2 | Δ", r"d $<$ $\lambda$/2 $|$ $\Delta$"),
        (r"\input{x} 5%", r"\textbackslash{}input\{x\} 5\%"),
        ("Zu\u0308rich, 5°", "Zürich, 5°"),
        ("a--b", "a-{}-b"),
        ("中", "[U+4E2D]"),
    ],
)
def test_text_stays_text(text, written):
    assert as_latex(text) == written


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_any_character_compiles(tmp_path):
    signs = [*map(chr, [*range(0x20, 0x460), *range(0x2000, 0x2300), 0x1F600])]
    body = "\n\n".join(f"{{}}{as_latex(sign)}" for sign in signs)
    document = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(document, "utf-8")
    words = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    result = subprocess.run(words, cwd=tmp_path, capture_output=True, errors="replace")
    assert [line for line in result.stdout.splitlines() if line.startswith("!")] == []
    assert result.returncode == 0
