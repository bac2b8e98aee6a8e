"""Cite works in the methods text, and list those that it cites, in words and as BibTeX."""

import re
import unicodedata

from cortide.study.report.prose.references import REFERENCES

_ACCENTS = {"\u0308": '"', "\u0301": "'", "\u0303": "~"}
_MARK = r" \[@([^\]]+)\]"
_VENUES = {"article": "journal", "inproceedings": "booktitle", "misc": "howpublished"}


def _label(key: str) -> str:
    own = REFERENCES[key]
    names = [author.partition(",")[0] for author in own.authors.split("; ")]
    return f"{' and '.join(names) if len(names) < 3 else f'{names[0]} et al.'}, {own.published[0]}"


def cite(*keys: str) -> str:
    return f"({'; '.join(map(_label, keys))})"


def with_citations(text: str) -> str:
    """Those that stand in it as [@Key]."""
    return re.sub(_MARK, lambda found: f" {cite(*found[1].split('; @'))}", text)


def without_citations(text: str) -> str:
    return re.sub(_MARK, "", text)


def cited_in(text: str) -> list[str]:
    """Read from the finished text, so that a sentence that was dropped leaves no reference."""
    inside = {part for own in re.findall(r"\(([^()]+)\)", text) for part in own.split("; ")}
    return sorted((key for key in REFERENCES if _label(key) in inside), key=str.casefold)


def in_words(key: str) -> str:
    own = REFERENCES[key]
    *others, last = own.authors.split("; ")
    year, venue, volume, pages = own.published
    where = ", ".join(filter(None, [venue, volume, pages.replace("-", "\N{EN DASH}")]))
    authors = f"{', '.join(others)}, and {last}" if others else last
    return f"{authors} ({year}). {own.title}. {where}." + f" doi:{own.doi}" * bool(own.doi)


def _latex(text: str) -> str:
    """Classic BibTeX sorts and abbreviates only ASCII."""
    apart = unicodedata.normalize("NFD", text).replace("&", r"\&")
    return re.sub(f"(.)([{''.join(_ACCENTS)}])", lambda x: f"{{\\{_ACCENTS[x[2]]}{x[1]}}}", apart)


def as_bibtex(key: str) -> str:
    own = REFERENCES[key]
    year, venue, volume, pages = own.published
    fields = {
        "author": own.authors.replace("; ", " and "),
        "title": f"{{{own.title}}}",  # or styles would lower the capitals of MEG and Granger
        _VENUES[own.kind]: venue,
        "year": str(year),
        "volume": volume,
        "pages": pages.replace("-", "--"),
        "doi": own.doi,
    }
    lines = "".join(f"  {name} = {{{_latex(text)}}},\n" for name, text in fields.items() if text)
    return f"@{own.kind}{{{key},\n{lines}}}"
