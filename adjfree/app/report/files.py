"""Writes a report into a folder."""

import base64
import io
import warnings
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib

from adjfree.app.report.content import Report
from adjfree.app.report.figures import Picture
from adjfree.app.report.tables import FORMATS
from adjfree.io.atomic import atomic_write

PAGE = "report.html"


def write_report(report: Report, folder: Path) -> list[str]:
    """Returns the names of the files."""
    files = {
        f"{table.name}.{ending}": render(table).encode()
        for table in report.tables
        for ending, render in FORMATS.items()
    }
    for picture in report.pictures:
        files |= {f"{picture.name}.{ending}": image(picture, ending) for ending in ("png", "pdf")}
    files[PAGE] = _page(report, files).encode()
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        with atomic_write(folder / name) as stream:
            stream.write(content)
    return list(files)


def image(picture: Picture, ending: str, dpi: int = 150) -> bytes:
    stream = io.BytesIO()
    # Publishers refuse matplotlib's default Type 3 fonts.
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        picture.figure.savefig(stream, format=ending, dpi=dpi)
    return stream.getvalue()


def _page(report: Report, files: dict[str, bytes]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(
        source, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    images = [
        (picture, base64.b64encode(files[f"{picture.name}.png"]).decode())
        for picture in report.pictures
    ]
    return str(template.render(vars(report), images=images))
