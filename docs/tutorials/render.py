"""Run the tutorials and keep their maps: `python -m docs.tutorials.render`."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from benchmarks.location import DATA

if __name__ == "__main__":
    for page in sorted(Path(__file__).parent.glob("*.md")):
        code = re.findall(
            r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
        )
        data = DATA.resolve()
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            Path("data").symlink_to(data)
            exec("\n".join(code), {})
            shutil.copy(f"{page.stem}.png", page.parents[1] / "images")
