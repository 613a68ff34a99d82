"""The report as its reader sees it."""

import base64
import io

import pytest
from faulty_agents import Crashes, LocalBest
from figure_checks import faults

from fedbai_env import load_instance, report, sweep
from fedbai_env.reporting import report as report_module
from fedbai_env.reporting.style import panels, styled

pytestmark = pytest.mark.slow

LONG = "experiments/2026/agents/successive_halving_with_restarts.py:Halving(rate=0.25, warm=True)"
SCRIPT, TEX = "<script>document.title='x'</script>", r"$x_ \bad{$ & 5% #1|"

# Text that an ancestor clips or that leaves the page, and pictures with ink on their very edge.
CUT_OFF = """(scrolling) => {
  const found = [], walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, range = document.createRange();
    range.selectNodeContents(node);
    const box = range.getBoundingClientRect();
    if (!node.data.trim() || !box.width) continue;
    let cut = node.data.includes("…"), reachable = false;
    for (let e = node.parentElement; e && !cut && !reachable; e = e.parentElement) {
      const overflow = getComputedStyle(e).overflowX, room = e.getBoundingClientRect();
      reachable = scrolling && overflow == "auto";
      if (!reachable && (overflow != "visible" || e.matches("html, td, th, figure")))
        cut = Math.max(box.right - room.right, room.left - box.left, box.bottom - room.bottom) > 1;
    }
    if (cut) found.push(node.data.trim());
  }
  for (const image of document.images) {
    const [w, h] = [image.naturalWidth, image.naturalHeight];
    const pen = new OffscreenCanvas(w, h).getContext("2d");
    pen.drawImage(image, 0, 0);
    const edges = [[0, 0, w, 1], [0, h - 1, w, 1], [0, 0, 1, h], [w - 1, 0, 1, h]];
    if (edges.some(edge => pen.getImageData(...edge).data.some(shade => shade < 250)))
      found.push("picture: " + image.alt);
  }
  return found;
}"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The page of a study with awkward names, and what is wrong with each of its figures."""
    folder, found = tmp_path_factory.mktemp("study"), {}
    agents = {
        "het-ts": {"source": "het-ts", "vary": {"lam": [0.1, 1]}},
        LONG: "block-ts",
        SCRIPT: LocalBest(),
        TEX: Crashes(),
    }
    instances = [
        load_instance("misleading").replace(name="Yields of winter wheat at four sites, 2019–2024"),
        {"source": "random", "arms": 4, "gap": 0.5, "vary": {"clients": [2, 8, 32]}},
    ]
    study = {"agents": agents, "instances": instances, "delta": [0.1, 0.01, 1e-6], "trials": 10}
    sweep(study | {"channels": [{}, {"loss": 0.2}]}, folder)
    save = report_module.save_both

    def save_and_check(figure, place, name):
        path = save(figure, place, name)
        found[name] = faults(figure)
        return path

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report_module, "save_both", save_and_check)
        return report(folder), found


@pytest.fixture
def page(browser, written):
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto(written[0].as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
    yield page
    page.close()


def test_names_stay_text(page, written):
    assert page.title().startswith(written[0].parent.name)
    assert page.locator("script").count() == 0
    assert {SCRIPT, LONG, TEX} <= set(page.locator("td").all_inner_texts())
    shown = page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).length")
    assert shown == len(written[1]) == 11


def test_the_answer_is_on_the_first_screen_and_the_table_is_last(page):
    sections = page.evaluate("[...document.querySelectorAll('section')].map(s => s.id)")
    assert sections == ["answer", "faults", "figures", "results"]
    assert page.locator(".lead").inner_text().startswith(f"{LONG} is the fastest sound agent")
    assert f"{SCRIPT} is wrong" in page.locator("#answer").inner_text()
    sentences = page.locator("#answer ul").bounding_box()
    assert sentences["y"] + sentences["height"] < 600


def test_no_text_is_cut_off(page, written):
    assert not {name: found for name, found in written[1].items() if found}
    assert page.evaluate(CUT_OFF, False) == []
    page.set_viewport_size({"width": 390, "height": 800})  # On a phone, tables may scroll.
    assert page.evaluate(CUT_OFF, True) == []


@pytest.mark.parametrize(
    "style",
    [
        "td.name { max-width: 4rem; min-width: 0; overflow: hidden; white-space: nowrap }",
        "td { white-space: nowrap }",
        ".lead { white-space: nowrap }",
        "figcaption { height: 1em; overflow: hidden }",
    ],
)
def test_the_check_fails_on_text_that_the_page_cuts_off(style, page):
    page.add_style_tag(content=style)
    assert page.evaluate(CUT_OFF, False)


def test_the_checks_fail_on_a_title_that_a_figure_cuts_off(page):
    with styled():
        figure, (axes,) = panels(1)
        axes.set_title(LONG)
        figure.savefig(picture := io.BytesIO(), dpi=300)
        assert f"cut off: {LONG}" in faults(figure)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    page.evaluate(
        "source => { document.images[0].src = source; return document.images[0].decode() }", source
    )
    assert [text[:8] for text in page.evaluate(CUT_OFF, False)] == ["picture:"]
