"""Run the manual's code, and renew its pictures and printed output: `python -m docs.render [PAGE ...]`."""

import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

from click.testing import CliRunner
from matplotlib import pyplot

from benchmarks.location import DATA
from krimi import KrimiWarning
from krimi.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Code to run, and the block of text right after it that shows what it prints.
BLOCK = re.compile(
    r"^(?P<whole>(?:```python|<!-- run -->\n```(?P<shell>sh))\n(?P<code>(?:(?!```).*\n)*)```\n)"
    r"(?P<output>\n```text\n(?:(?!```).*\n)*```\n)?",
    re.MULTILINE,
)
PICTURE = re.compile(r"\]\((?:[\w.]+/)*images/([\w-]+\.png)\)")


def run(page: Path) -> str:
    """Run the page's code in the current folder, and return the page with the output of today."""
    namespace: dict = {}

    def renewed(block: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            if block["shell"]:
                _run_commands(block["code"])
            else:
                exec(compile(block["code"], page.name, "exec"), namespace)
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().strip("\n").splitlines())
        # Commands always print, so a page chooses whether to show that.
        shown = output and (block["output"] or not block["shell"])
        return block["whole"] + (f"\n```text\n{output}```\n" if shown else "")

    with warnings.catch_warnings(action="ignore", category=KrimiWarning):
        text = BLOCK.sub(renewed, page.read_text(encoding="utf-8"))
    pyplot.close("all")
    return text


def _run_commands(code: str) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line)
        outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
        if (program, outcome.exit_code) != ("krimi", 0):
            raise RuntimeError(f"{line}\n{outcome.output}")
        print(outcome.stdout, end="")


if __name__ == "__main__":
    data = DATA.resolve()
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("data").symlink_to(data)
            page.write_text(text := run(page), encoding="utf-8")
            for name in filter(lambda name: Path(name).exists(), PICTURE.findall(text)):
                shutil.copy(name, ROOT / "docs" / "images")
