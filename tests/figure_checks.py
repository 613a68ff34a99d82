"""What would spoil a figure in a paper."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from fedbai_env.reporting.style import COLUMN


def faults(figure, least_points=6.5):
    """Text that is cut off, overlaps, or is too small at a column's width, and squeezed panels."""
    figure.set_dpi(150)
    canvas, drawn, draw = FigureCanvasAgg(figure), {}, Text.draw
    canvas.draw()  # The layout settles here.

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[id(text)] = text.get_text(), text.get_fontsize(), text.get_window_extent(renderer)
        draw(text, renderer)

    Text.draw = record
    try:
        canvas.draw()
    finally:
        Text.draw = draw
    found, page, texts = [], figure.bbox.padded(0.5), list(drawn.values())
    for words, points, box in texts:
        if "…" in words or not (page.contains(*box.min) and page.contains(*box.max)):
            found.append(f"cut off: {words}")
        if points * min(COLUMN / figure.get_figwidth(), 1) < least_points:
            found.append(f"too small: {words}")
    for (one, _, box), (other, _, second) in combinations(texts, 2):
        if box.padded(-0.5).overlaps(second.padded(-0.5)):
            found.append(f"overlap: {one} and {other}")
    return found + ["squeezed panel" for axes in figure.axes if min(axes.bbox.size) < 0.6 * 150]
