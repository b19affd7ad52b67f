"""The manual's links and paths, in the source and as installed."""
import re

import pytest

from harness import BUILD, ROOT
from harness.gateway import run

CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)")
SOURCE_PATH = re.compile(r"(?<![\w./-])((?:src|include|tests|deploy|conf|docs)/[\w./@*-]*[\w*/])")
BUILT_PATH = re.compile(r"(?<![\w/-])(build(?:-[\w-]+)?)/([\w./*-]*[\w*/])")
PLACEHOLDER = re.compile(r"[A-Z]{3,}")


def pages(top):
    found = [*top.glob("*.md"), *top.glob("docs/**/*.md")]
    assert len(found) > 20
    return found


def anchors(page):
    headings = re.findall(r"^#+ (.*)", CODE_BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def dead_links(top):
    for page in pages(top):
        for path, anchor in LINK.findall(CODE_BLOCK.sub("", page.read_text())):
            target = (page.parent / path).resolve() if path else page
            if not target.exists() or not target.is_relative_to(top) or anchor and anchor not in anchors(target):
                yield f"{page.relative_to(top)}: {path}#{anchor}"


def exists(top, path):
    return any(top.glob(PLACEHOLDER.sub("*", path).rstrip("/")))


@pytest.fixture
def installed(tmp_path):
    run(["cmake", "--install", BUILD, "--prefix", tmp_path])
    return (tmp_path / "share/doc/heat2mqtt").resolve()


def test_no_link_is_dead_in_the_source():
    assert list(dead_links(ROOT)) == []


def test_no_link_is_dead_in_the_installed_manual(installed):
    assert list(dead_links(installed)) == []
    assert "`tests/system/harness/__init__.py` in the source" in (installed / "docs/testing.md").read_text()


def test_the_source_has_each_path_that_the_manual_names():
    assert [f"{page.relative_to(ROOT)}: {path}" for page in pages(ROOT)
            for path in SOURCE_PATH.findall(page.read_text()) if not exists(ROOT, path)] == []


def test_a_build_has_each_path_that_the_manual_names():
    def is_built(folder, path):
        if folder == "build":  # the demo's and the package's, which has no tests
            return path.endswith(".deb") or not path.startswith("tests") and exists(BUILD, path)
        if folder == "build-test":
            return exists(BUILD, path)
        return folder.removeprefix("build-") in (ROOT / "tests/run").read_text()

    assert [f"{page.relative_to(ROOT)}: {folder}/{path}" for page in pages(ROOT)
            for folder, path in BUILT_PATH.findall(page.read_text()) if not is_built(folder, path)] == []


def test_the_page_on_installing_names_what_the_build_needs():
    needed = re.search(r"BUILD_PACKAGES=\((.*?)\)", (ROOT / "deploy/lib/packages.sh").read_text(), re.DOTALL)[1]
    named = re.search(r"apt install (build-essential.*?)\ncmake", (ROOT / "docs/install.md").read_text(), re.DOTALL)[1]
    assert set(needed.split()) <= set(named.split())
