"""``python -m validation.pictures``: run the cookbook, and save the picture of each recipe."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

PAGE = Path(__file__).parents[1] / "docs" / "cookbook.md"


def main():
    names = {}
    for section in PAGE.read_text(encoding="utf-8").split("\n## "):
        for block in re.findall(r"^```python\n(.*?)^```", section, re.S | re.M):
            exec(block, names)
        for picture in re.findall(r"!\[.*\]\((.*)\)", section):
            plt.savefig(PAGE.parent / picture, dpi=90)
            plt.close()


if __name__ == "__main__":
    main()
