"""Pieces of HTML. Each function escapes the text that it is given, and returns markup."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from html import escape
from io import BytesIO
from typing import Any

from ..._inputs.printing import one_line

_MOST_ROWS = 40  # of a table: about a page
_LONGEST_NAME = 26  # characters that fit beside a panel
_DOTS_PER_INCH = 130  # sharp on a dense screen, and a picture stays near 100 kB
_PIXELS_PER_INCH = 84  # on the page, where a picture's text is then as large as the rest
_PANEL_HEIGHT = 2.5  # inches
_MARGIN = 0.5
_WIDTH = 10.5
_WIDEST_PANEL = 4.5

# A browser enforces this, so the page can neither run a script nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1d2733;
  background: #fff; max-width: 900px; margin: 2.5em auto; padding: 0 1.2em;
  overflow-wrap: break-word; print-color-adjust: exact }
h1 { font-size: 1.8em; line-height: 1.2; margin: 0 0 0.3em }
h2 { font-size: 1.3em; margin: 2em 0 0.6em; padding-bottom: 0.2em;
  border-bottom: 2px solid #1f5f96 }
h3 { font-size: 1.05em; margin: 1.5em 0 0.4em }
h2, h3 { break-after: avoid }
nav a { color: #1f5f96; margin-right: 1.2em; text-decoration: none; white-space: nowrap }
.table { overflow-x: auto }
table { border-collapse: collapse; margin: 0.6em 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.3em 0.8em; text-align: left; border-bottom: 1px solid #dde3ea }
th { background: #f1f4f8; font-weight: 600; vertical-align: bottom }
.number { text-align: right }
.bars .number { min-width: 6.5em }
td.number { white-space: nowrap }
summary { color: #1f5f96; cursor: pointer }
li { margin: 0.3em 0 }
figure { margin: 1.2em 0; break-inside: avoid }
img { max-width: 100%; height: auto }
figcaption, .note { color: #566270; font-size: 0.9em }
.good, .caution { margin: 0.8em 0; padding: 0.6em 1em; border-left: 4px solid }
.good { border-color: #2e7d4f; background: #edf7f0 }
.caution { border-color: #c77700; background: #fff6e6 }
pre { font-size: 0.82em; background: #f6f8fa; padding: 1em; white-space: pre-wrap }
"""


def text(words: object) -> str:
    """Return any words as text."""
    return escape(one_line(str(words)))


def paragraph(words: str, kind: str = "") -> str:
    """Return a paragraph: plain, or a "note", "good" or "caution"."""
    return f'<p class="{kind}">{text(words)}</p>' if kind else f"<p>{text(words)}</p>"


def subheading(words: str) -> str:
    """Return a heading within a chapter."""
    return f"<h3>{text(words)}</h3>"


def bullets(sentences: Iterable[str]) -> str:
    """Return a list."""
    return f"<ul>{''.join(f'<li>{text(each)}</li>' for each in sentences)}</ul>"


def folded(label: str, parts: list[str]) -> str:
    """Return markup that shows when its label is clicked."""
    return f"<details><summary>{text(label)}</summary>{''.join(parts)}</details>"


def verbatim(lines: Iterable[str]) -> str:
    """Return lines that keep their spaces."""
    return "<pre>" + "\n".join(map(text, lines)) + "</pre>"


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    noun: str,
    numeric: Iterable[int] = (),
    bars: Any = None,
    most: int = _MOST_ROWS,
) -> str:
    """Return the first rows of a table of `noun`, with the `numeric` columns to the right.

    `bars` has a share from 0 to 1 for each cell after a row's first, to draw behind it.
    """
    to_the_right = set(numeric)

    def cell(tag: str, column: int, words: str, share: float = 0.0) -> str:
        options = ' class="number"' if column in to_the_right else ""
        if share > 0:
            options += f' style="background: linear-gradient(90deg, #bcd8ef {share:.1%}, #fff 0)"'
        return f"<{tag}{options}>{text(words)}</{tag}>"

    lines = ["".join(cell("th", *each) for each in enumerate(header))]
    for index, row in enumerate(rows[:most]):
        shares = [0.0] * len(row) if bars is None else [0.0, *bars[index]]
        lines.append("".join(cell("td", k, words, shares[k]) for k, words in enumerate(row)))
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    kind = "table" if bars is None else "table bars"
    return f'<div class="{kind}"><table>{body}</table></div>' + first_of(most, len(rows), noun)


def first_of(n_shown: int, count: int, noun: str) -> str:
    """Return a note on what is left out, if anything is."""
    if count <= n_shown:
        return ""
    return paragraph(f"Only the first {n_shown} of the {count} {noun} are shown.", "note")


def short_names(names: Iterable[object]) -> list[str]:
    """Return distinct names on one line, with the middle of a long one cut out."""
    short: list[str] = []
    half = _LONGEST_NAME // 2
    for name in (one_line(str(each)) for each in names):
        cut = name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
        short.append(f"{cut} ({len(short) + 1})" if cut in short else cut)
    return short


def picture(
    draw: Callable[[Any], object], grid: tuple[int, int], caption: str, zoom: float = 1.0
) -> str:
    """Return a figure that `draw` fills, given a grid of axes. pyplot never learns of it."""
    from matplotlib.figure import Figure

    n_rows, n_columns = grid
    width = min(_WIDTH, zoom * _WIDEST_PANEL * n_columns)
    figure = Figure((width, zoom * _PANEL_HEIGHT * n_rows + _MARGIN), layout="constrained")
    draw(figure.subplots(n_rows, n_columns, squeeze=False))
    file = BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    source = f"data:image/png;base64,{b64encode(file.getvalue()).decode()}"
    image = f'<img alt="{text(caption)}" width="{width * _PIXELS_PER_INCH:.0f}" src="{source}">'
    return f"<figure>{image}<figcaption>{text(caption)}</figcaption></figure>"


def document(title: str, opening: list[str], chapters: dict[str, list[str]]) -> str:
    """Return the whole page, from the markup of its opening and of each chapter by its heading."""
    links, body = [], []
    for number, (heading, parts) in enumerate(chapters.items(), start=1):
        links.append(f'<a href="#chapter-{number}">{text(heading)}</a>')
        body += [f'<h2 id="chapter-{number}">{number}. {text(heading)}</h2>', *parts]
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{text(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{text(title)}</h1>",
        *opening,
        f"<nav>{' '.join(links)}</nav>",
        *body,
        "</body></html>\n",
    ]
    return "\n".join(filter(None, lines))
