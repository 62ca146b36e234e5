"""Filling a template into one HTML file that needs no network."""

import base64
import gzip
from pathlib import Path
from typing import Any

import jinja2

import voidwave
from voidwave.config.units import formatted
from voidwave.store.atomic import write_text


def packed(data: bytes) -> str:
    """Return bytes as text that the page's script inflates."""
    return base64.b64encode(gzip.compress(data, 4, mtime=0)).decode()


def number(value: Any, form: str = ".2f") -> str:
    return "–" if value is None or value == "" else formatted(value, form)


def css_text(text: str) -> str:
    """Return a user's text as it must stand in a string of a style sheet."""
    return "".join(
        each if each.isalnum() else f"\\{ord(each):06x}" for each in text.replace(" ", "\xa0")
    )


def write_page(path: Path, template: str, **context: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, css_text=css_text)
    environment.globals["footer"] = ""
    page = environment.get_template(template).render(version=voidwave.__version__, **context)
    write_text(path, page)
