"""The manual as a site: it builds without a warning, covers the code, and works in a browser."""

import os
import re
import shlex
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import unquote, urldefrag

import pytest
from filelock import FileLock

import fedbai_agents
import fedbai_env
from fedbai_env.cli import main
from helpers import ROOT, run_python

pytestmark = pytest.mark.slow

PHONE = {"width": 390, "height": 800}
READ_PAGE = """() => ({
    anchors: [...document.querySelectorAll('[id]')].map(element => element.id),
    links: [...document.querySelectorAll('a[href]')].map(link => link.href),
    blank: [...document.images].filter(image => !image.naturalWidth).map(image => image.src),
    width: document.documentElement.scrollWidth,
})"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The site, built by the command in CONTRIBUTING.md, once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "site"
    guide = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    *arguments, _ = shlex.split(re.search(r"^\./run sphinx-build (.*)", guide, re.M)[1])
    assert "-W" in arguments
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            draft = tmp_path_factory.mktemp("draft")
            run_python("-m", "sphinx", "--quiet", *arguments, draft, cwd=ROOT)
            draft.rename(folder)
    return folder


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def served(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def faults(browser, folder):
    """Open every page on a phone's screen, and say what is wrong."""
    found, pages = set(), {}
    with served(folder) as home, browser.new_page(viewport=PHONE) as page:

        def note_other_host(request):
            if not request.url.startswith((home, "data:")):
                found.add(f"other host: {request.url}")

        def note_missing(response):
            if response.status >= 400:
                found.add(f"missing: {response.url}")

        page.on("request", note_other_host)
        page.on("response", note_missing)
        page.on("pageerror", lambda error: found.add(f"script: {error.message}"))
        for file in sorted(set(folder.rglob("*.html")) - {folder / "index.html"}):  # A redirect.
            name = file.relative_to(folder).as_posix()
            page.goto(home + name)
            pages[name] = page.evaluate(READ_PAGE)

    for name, seen in pages.items():
        found |= {f"blank picture: {source}" for source in seen["blank"]}
        if seen["width"] > PHONE["width"]:
            found.add(f"too wide: {name}")
        for link in (link for link in seen["links"] if link.startswith(home)):
            path, anchor = map(unquote, urldefrag(link.removeprefix(home)))
            if not (folder / path).is_file():
                found.add(f"broken link in {name}: {path}")
            elif anchor and anchor not in pages[path]["anchors"]:
                found.add(f"broken anchor in {name}: {path}#{anchor}")
    return {fault.replace(home, "") for fault in found}


def test_no_page_has_a_fault(browser, site):
    assert len(list(site.rglob("*.html"))) > len(list((ROOT / "docs").rglob("*.md")))
    assert faults(browser, site) == set()


def test_each_kind_of_fault_is_found(browser, tmp_path):
    (tmp_path / "good.html").write_text('<p id="here"><a href="#here">Fine</a>')
    (tmp_path / "garbled.png").write_text("Not a picture")
    with served(tmp_path) as elsewhere:
        (tmp_path / "bad.html").write_text(
            '<a href="gone.html">A</a> <a href="good.html#gone">B</a> <img src="garbled.png">'
            f'<link rel="stylesheet" href="gone.css"> <script src="{elsewhere}x.js"></script>'
            '<script>throw Error("Oops")</script> <p style="width: 500px">Wide</p>'
        )
        assert faults(browser, tmp_path) == {
            "broken link in bad.html: gone.html",
            "broken anchor in bad.html: good.html#gone",
            "blank picture: garbled.png",
            "missing: gone.css",
            f"other host: {elsewhere}x.js",
            "script: Oops",
            "too wide: bad.html",
        }


@pytest.mark.parametrize(
    ("query", "expected"),
    [("evaluate", "api/evaluation.html"), ("autoreset", "environments/vectors.html")],
)
def test_search_works_from_the_front_page_without_a_server(browser, site, query, expected):
    with browser.new_page() as page:
        page.goto((site / "index.html").as_uri())
        page.get_by_placeholder("Search").fill(query)
        page.keyboard.press("Enter")
        page.get_by_text("Search finished").wait_for()
        page.locator(f"#search-results a[href*='{expected}']").first.click()
        page.wait_for_url(f"**/{expected}*")
        assert query in page.inner_text("article")


def anchors(*pages):
    return {name for page in pages for name in re.findall(r' id="(.*?)"', page.read_text("utf-8"))}


@pytest.mark.parametrize("module", [fedbai_env, fedbai_env.theory, fedbai_agents])
def test_the_reference_has_every_public_name(site, module):
    names = {f"{module.__name__}.{name}" for name in module.__all__} - {"fedbai_env.theory"}
    assert names - anchors(*(site / "docs" / "api").glob("*.html")) == set()


def test_the_reference_has_every_command_and_flag(site):
    def entries(command, path):
        yield path
        for flag in (option.opts[0] for option in command.params):
            if flag.startswith("--"):
                yield f"{path}-{flag.removeprefix('--')}"
        for name, subcommand in getattr(command, "commands", {}).items():
            yield from entries(subcommand, f"{path}-{name}")

    shown = {name.removeprefix("cmdoption-") for name in anchors(site / "docs" / "commands.html")}
    assert set(entries(main, "fedbai")) - shown == set()
