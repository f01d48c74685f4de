"""The manual's examples run as written, and its links lead somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from helpers import DATA, ROOT

from diracfinder.adapters import registry
from diracfinder.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8"))


def save_if_a_file(text):
    """A block that opens with a file's name is that file."""
    if name := re.match(r"# (\w+\.\w+)\n", text):
        Path(name[1]).write_text(text, "utf-8")
    return bool(name)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.stem)
def test_examples(page, capsys, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(registry, "_registered", [])
    assert save_if_a_file(blocks(ROOT / "docs" / "locate.md")[0][1])
    namespace = {}
    for language, text in blocks(page):
        if not save_if_a_file(text) and language == "python":
            exec(text, namespace)
        elif language == "console":
            for command, shown in re.findall(r"(?ms)^\$ diracfinder (.*?)\n(.*?)(?=^\$|\Z)", text):
                capsys.readouterr()
                assert main(shlex.split(command)) == 0
                assert not shown or capsys.readouterr().out == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        file = page.parent / target
        assert file.is_file()
        assert not anchor or re.search(
            rf"(?im)^#+ {anchor.replace('-', '.')}$", file.read_text("utf-8")
        )


@pytest.mark.thorough
def test_the_gallery_redraws_every_figure(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["gallery.py", "new"])
    runpy.run_path(str(ROOT / "docs" / "gallery.py"), run_name="__main__")
    kept = {file.name for file in (ROOT / "docs" / "figures").iterdir()}
    kept -= set() if DATA.is_dir() else {"zrte.png", "platinum.png"}
    assert {file.name for file in Path("new").glob("*.png")} == kept


@pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")
@pytest.mark.thorough
@pytest.mark.parametrize("page", ["symmetry.md", "material.md"])
def test_the_tutorials_on_platinum_show_what_is_printed(page, capsys):
    """Each cell that it shows is in the output, in the same row."""
    for text in (text for language, text in blocks(ROOT / "docs" / page) if language == "text"):
        command, *shown = text.splitlines()
        _, _, verb, name, *flags = command.split()
        assert main([verb, str(DATA / "pt" / f"{name}.gz"), *flags, "--no-plot"]) == 0
        printed = capsys.readouterr().out.splitlines()
        for cells in (re.split(r"  +", row) for row in shown):
            assert any(all(cell in row for cell in cells) for row in printed), cells
