"""The manual's samples run, and its links lead somewhere.

A page's `python` blocks share one namespace. Of its `bash` blocks only the `nbpmatch` commands run; one that
should fail ends in a comment such as `# exit status 3`. Other blocks, `sh` included, do not run.
"""

import os
import re
import shlex
import subprocess
import sysconfig
from pathlib import Path
from urllib.parse import unquote

import matplotlib
import pytest

from nbpmatch_opt.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def samples(page):
    """Each runnable sample in order, as (language, source). Python keeps the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    for block in FENCE.finditer(text):
        indent, language, body = block.groups()
        body = re.sub(f"^{indent}", "", body, flags=re.MULTILINE)
        if language == "python":
            yield language, "\n" * text.count("\n", 0, block.start(3)) + body
        elif language == "bash":
            lines = body.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if line.startswith("nbpmatch "))


def run_command(line):
    words = shlex.split(line, comments=True)
    if any(re.match(r"\d?[|<>&]", word) for word in words):
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        shell = ["bash", "-o", "pipefail", "-c", line]
        status = subprocess.run(shell, env=os.environ | {"PATH": path}, stdin=subprocess.DEVNULL).returncode
    else:
        status = main(words[1:])
    expected = re.search(r"#.*exit status (\d)", line)
    assert status == (int(expected[1]) if expected else 0), line


def run_samples(page):
    namespace = {"__name__": "__main__"}
    for language, source in samples(page):
        if language == "python":
            exec(compile(source, page, "exec"), namespace)
        else:
            run_command(source)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The names that GitHub gives to the page's headings."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`]*`", "", prose(page))):
        if re.match(r"[a-z]+:", link):
            continue
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if any(samples(page))], ids=lambda page: page.name
)
def test_samples_run(page):
    run_samples(page)


def test_the_readme_shows_what_its_example_prints(capsys):
    run_samples(ROOT / "README.md")
    (shown,) = (
        block[3] for block in FENCE.finditer(PAGES[0].read_text(encoding="utf-8")) if block[2] == "text"
    )
    assert capsys.readouterr().out.split() == shown.split()


def test_the_manual_stays_short():
    words = {page: len(page.read_text(encoding="utf-8").split()) for page in PAGES[1:]}
    assert sum(count for page, count in words.items() if page.parent.name == "guide") <= 15_000
    assert sum(words.values()) <= 30_000


def test_relative_links_resolve():
    assert {
        page.name: broken for page in [*PAGES, ROOT / "CHANGELOG.md"] if (broken := broken_links(page))
    } == {}


def test_a_faulty_page_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `title`\n[a](#a-title) [b](page.md#absent) [c](absent.md)\n", encoding="utf-8")
    assert broken_links(page) == ["page.md#absent", "absent.md"]
    page.write_text("```python\nx = 0\n```\n- item\n  ```python\n  1 / x\n  ```\n", encoding="utf-8")
    with pytest.raises(ZeroDivisionError):
        run_samples(page)
    page.write_text("```bash\nnbpmatch simulate \\\n  nothing\n```\n", encoding="utf-8")
    with pytest.raises(AssertionError, match="nothing"):
        run_samples(page)
