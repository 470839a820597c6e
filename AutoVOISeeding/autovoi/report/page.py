"""Pages that stand alone, from the templates beside this file. Jinja escapes all text, and Plotly draws the charts."""

import base64
import io
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from PIL import Image

from autovoi.core.version import VERSION

_TEMPLATES = Path(__file__).with_name("templates")


def packed(values: np.ndarray, dtype: str) -> str:
    """An array as text for a page's script, whose `unpacked` reads it."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def rounded(values: Any) -> list[float | None]:
    """To four digits, with None for what is missing: short, and valid JSON."""
    return [None if value is None or value != value else float(f"{value:.4g}") for value in values]


def picture_address(image: Image.Image, quality: int = 85) -> str:
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=quality)
    return f"data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _own_file(name: str) -> Markup:
    return Markup((_TEMPLATES / name).read_text("utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["address"] = picture_address
    environment.globals |= {"version": VERSION, "own_file": _own_file, "plotly": _plotly}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def rendered(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def write_page(path: Path, template: str, **context: Any) -> None:
    path.write_text(rendered(template, **context), "utf-8", errors="replace")
