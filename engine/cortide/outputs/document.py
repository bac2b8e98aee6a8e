"""report.html: one file that opens offline."""

import base64
import json
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd


@dataclass
class Chapter:
    """A measure or a contrast, as the report shows it."""

    title: str
    description: str
    findings: list[str] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    code: str = ""


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "n/a" if pd.isna(value) else f"{value:.4g}"
    return str(value)


def _embedded(path: Path) -> str:
    return f"data:image/{path.suffix[1:]};base64," + base64.b64encode(path.read_bytes()).decode()


def render_report(settings: dict[str, Any], **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"cell": _cell, "embedded": _embedded}
    return environment.get_template("report.html.j2").render(
        content,
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        version=version("cortide"),
    )
