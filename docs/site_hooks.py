"""MkDocs hooks that let the same Markdown serve in a checkout and on the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel
from pygments.formatters import HtmlFormatter

DOCS = Path(__file__).resolve().parent
EXAMPLES = sorted(DOCS.parent.glob("examples/*.py"))


def on_files(files, config):
    """Add the colours for code, and a page for each example."""
    colours = HtmlFormatter().get_style_defs(".highlight")
    files.append(File.generated(config, "pygments.css", content=colours))
    for script in EXAMPLES:
        page = f"# {script.name}\n\n```python\n{script.read_text(encoding='utf-8')}```\n"
        address = f"examples/{script.stem}.md"
        files.append(
            File.generated(config, address, content=page, inclusion=InclusionLevel.NOT_IN_NAV)
        )


def on_page_markdown(markdown, page, **_):
    """Point links to examples at their pages. Other files outside docs/ are only named."""
    up = "../" * page.file.src_uri.count("/")

    def on_site(link):
        label, target = link.groups()
        path = (DOCS / page.file.src_uri).parent.joinpath(target).resolve()
        if path in EXAMPLES:
            return f"[{label}]({up}examples/{path.stem}.md)"
        return label if path.exists() and not path.is_relative_to(DOCS) else link[0]

    return re.sub(r"\[([^][]*)\]\((\.\./[^)#]*)\)", on_site, markdown)
