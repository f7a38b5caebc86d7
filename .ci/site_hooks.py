"""Make the site from pages that are written to be read in the repository."""

import re
from pathlib import Path

from mkdocs.structure.files import File

README = Path(__file__).parents[1] / "README.md"


def on_files(files, config):
    """The README is the front page. Its links are made relative to docs/, as on every other page."""
    text = re.sub(r"\]\((?!\w+:|#)", "](../", README.read_text(encoding="utf-8")).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=text))
    return files


def on_page_markdown(markdown, **_):
    """The site holds no source files, so a link to one becomes its text."""
    return re.sub(r"\[([^][]*)\]\(\.\./[^)]*\)", r"\1", markdown)
