"""The parts of a self-contained HTML page. Everything that is not `Html` already is escaped, so names stay text."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Sequence

from .._version import __version__
from .pictures import HEAT, PLANES, Colour, Panel, View, draw_slice, png_bytes

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 1100px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere; print-color-adjust: exact }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { font-size: 1.15em; margin: 1.6em 0 .5em; border-bottom: 1px solid #ccd3da; break-after: avoid }
table { border-collapse: collapse }
th, td { padding: .2em 1.2em .2em 0; text-align: left; vertical-align: top; border-bottom: 1px solid #e6eaee }
th, td:first-child { min-width: 6em }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.warnings { background: #fff4d6; border-left: 4px solid #e0a000; padding: .6em 1em .6em 2em }
.slices { display: flex; gap: 4px; margin-bottom: 1em; break-inside: avoid }
figure { margin: 0; flex: 0 1 272px; min-width: 0; display: flex; flex-direction: column }
figure img { width: 100%; display: block }
figcaption { font-size: .9em; padding-top: .2em }
.scale { height: .7em; margin-top: .2em }
.ends { display: flex; justify-content: space-between }
.swatch { display: inline-block; width: .9em; height: .9em; border: 1px solid #889 }
footer { margin-top: 2em; color: #5a6673; font-size: .9em }
"""


class Html(str):
    """Markup, as opposed to text."""


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """An element. The attribute ``class`` is written ``class_``."""
    listed = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, Html) else html.escape(str(child)) for child in children)
    return Html(f"<{name}{listed}>" + ("" if name in ("img", "meta") else f"{inner}</{name}>"))


def page(title: str, warnings: Sequence[str], sections: Iterable[Html]) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    notes = tag("ul", *(tag("li", w) for w in warnings), class_="warnings") if warnings else ""
    footer = tag("footer", f"PatchSynth {__version__}. Research software, not a medical device.")
    text = "<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("h1", title), notes, *sections, footer), lang="en")
    return text.encode(errors="replace").decode()  # a file's name may hold bytes that are not text


def section(title: str, *children: object) -> Html:
    return tag("section", tag("h2", title), *children)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    rows = list(rows)
    styles = [
        {"class_": "number"} if any(isinstance(row[n], (int, float)) for row in rows) else {}
        for n in range(len(header))
    ]

    def line(kind: str, cells: Sequence[object]) -> Html:
        texts = (f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells)
        return tag("tr", *(tag(kind, text, **style) for text, style in zip(texts, styles, strict=True)))

    return tag("table", line("th", header), *(line("td", row) for row in rows))


def swatch(colour: Colour) -> Html:
    return tag("span", class_="swatch", style="background: rgb({:d}, {:d}, {:d})".format(*map(int, colour)))


def picture(png: bytes, description: str) -> Html:
    return tag("img", src="data:image/png;base64," + base64.b64encode(png).decode(), alt=description)


def slices(panels: Sequence[Panel], view: View, planes: Sequence[str] = PLANES) -> Html:
    """A column for each panel, with its title and the legend of its colours."""

    def column(panel: Panel) -> Html:
        shown = [plane for plane in planes if plane in view.planes] or view.planes
        cuts = (picture(png_bytes(draw_slice(panel, view, plane)), f"{panel.title}, {plane}") for plane in shown)
        legend = []
        if panel.heat is not None:
            ramp = f"background: linear-gradient(to right, {', '.join(f'rgb{colour}' for colour in HEAT)})"
            ends = (tag("span", f"{float(f'{value:.3g}'):g}") for value in panel.heat_range)
            legend = [tag("div", class_="scale", style=ramp), tag("div", *ends, class_="ends")]
        return tag("figure", *cuts, tag("figcaption", panel.title, *legend))

    return tag("div", *map(column, panels), class_="slices")
