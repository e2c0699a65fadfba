"""Runs the `python` blocks of each page in order, and its `krimi` commands in `sh` blocks marked `run`."""

import re

import numpy as np
import pytest
from matplotlib.image import imread

from docs import screenshots
from docs.render import BLOCK, PAGES, PICTURE, ROOT, run
from krimi.cli import main

TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8") for page in PAGES}


def colours(picture):
    pixels = imread(picture)
    return len(np.unique(pixels[::7, ::7].reshape(-1, pixels.shape[-1]), axis=0))


def blocks_with_output(text):
    return [block["code"] for block in BLOCK.finditer(text) if block["output"]]


def test_the_commands_have_the_flags_that_the_pages_give_them():
    commands = re.findall(r"^krimi (\w+)(.*)", "\n".join(TEXTS.values()).replace("\\\n", " "), re.MULTILINE)
    flagged = [
        (name, re.findall(r" (--?[a-z][\w-]*)", re.sub(r"'.*?'", "", rest))) for name, rest in commands
    ]
    assert sum(len(flags) for _, flags in flagged) > 50
    for name, flags in filter(lambda command: command[1], flagged):
        options = main.get_command(None, name).params
        assert set(flags) <= {flag for option in options for flag in option.opts + option.secondary_opts}, (
            name
        )


def test_the_pictures_are_those_that_the_pages_show():
    shown = {name for text in TEXTS.values() for name in PICTURE.findall(text)}
    assert shown == {picture.name for picture in (ROOT / "docs" / "images").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in TEXTS.items() if BLOCK.search(text)])
def test_the_code_runs(page, request, tmp_path, monkeypatch):
    if "tutorials/" in page:
        (tmp_path / "data").symlink_to(request.getfixturevalue("data_folder"))
    monkeypatch.chdir(tmp_path)
    # The printed numbers are not compared: another processor's rounding changes the draws.
    assert blocks_with_output(run(ROOT / page)) == blocks_with_output(TEXTS[page])
    drawn = [name for name in PICTURE.findall(TEXTS[page]) if f'"{name}"' in TEXTS[page]]
    assert [name for name in drawn if colours(tmp_path / name) < 10] == []


@pytest.mark.slow
def test_the_screenshots_show_something(tmp_path):
    screenshots.take(tmp_path, tmp_path)
    assert min(colours(tmp_path / "report.png"), colours(tmp_path / "qgis.png")) > 50
