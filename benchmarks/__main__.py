"""Run the benchmarks and print their tables: `python -m benchmarks [--write] [NAME ...]`."""

import re
import subprocess
import sys
from pathlib import Path

import click

ROOT = Path(__file__).parents[1]
_TABLES = re.compile(r"(<!-- benchmarks\.(\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


@click.command()
@click.argument("names", nargs=-1)
@click.option("--write", is_flag=True, help="Put the tables into the pages under docs/.")
def main(names: tuple[str, ...], write: bool) -> None:
    """Run the benchmarks whose names contain one of NAMES, or all that the manual shows."""
    page_of = {
        found[2]: page
        for page in sorted((ROOT / "docs" / "benchmarks").glob("*.md"))
        for found in _TABLES.finditer(page.read_text(encoding="utf-8"))
    }
    chosen = [name for name in page_of if not names or any(part in name for part in names)]
    if not chosen:
        raise click.UsageError(f"No such benchmark. Choose from {', '.join(page_of)}.")
    failed = []
    for name in chosen:
        click.echo(f"\n## {name}")
        # A process each, so that one's imports, caches and memory do not touch another's figures.
        run = subprocess.run(
            [sys.executable, "-m", f"benchmarks.{name}"], cwd=ROOT, stdout=subprocess.PIPE, text=True
        )
        click.echo(run.stdout, nl=False)
        if run.returncode:
            failed.append(name)
        elif write:
            _replace_tables(page_of[name], name, run.stdout)
    if failed:
        raise click.ClickException(f"Failed: {', '.join(failed)}")


def _replace_tables(page: Path, name: str, tables: str) -> None:
    # Some peers print messages of their own.
    tables = "\n".join(line for line in tables.splitlines() if not line or line.startswith(("|", "**")))

    def replaced(found: re.Match[str]) -> str:
        return f"{found[1]}\n{tables.strip()}\n\n{found[3]}" if found[2] == name else found[0]

    page.write_text(_TABLES.sub(replaced, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
