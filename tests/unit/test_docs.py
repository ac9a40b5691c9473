"""The docs lead nowhere that is not there, and every key can be looked up."""

import json
import re

import numpy as np
import pytest
import yaml

from support.campaign import ROOT, blocks, plan_of

PAGES = [ROOT / "README.md", ROOT / "config/README.md", ROOT / "results/README.md", *sorted(ROOT.glob("docs/*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if not link.startswith("https://")]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(link, page)] == []


def test_pages_that_code_and_configs_name_are_there():
    patterns = ["workflow/**/*.py", "workflow/**/*.smk", "config/*.yaml", "docs/**/*.py", "docs/**/*.yaml"]
    text = "\n".join(path.read_text(encoding="utf-8") for pattern in patterns for path in ROOT.glob(pattern))
    named = set(re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", text))
    assert named
    assert [link for link in named if not leads_somewhere(link, ROOT / "README.md")] == []


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link.partition("#")[0] for link in links(ROOT / "README.md")}
    assert set(PAGES[1:]) - linked == set()


def test_every_figure_is_shown():
    shown = {(page.parent / link).resolve() for page in PAGES for link in links(page)}
    figures = {path.resolve() for path in ROOT.glob("docs/figures/*") if path.suffix in (".png", ".gif")}
    assert figures - shown == set()


def test_every_config_key_is_explained():
    schema = json.loads((ROOT / "config/schema.json").read_text())
    keys = {key for section in [schema, *schema["$defs"].values()] for key in section.get("properties", ())}
    code = [span for page in PAGES for span in re.findall(r"`([^`\n]+)`", prose(page))]
    words = set(re.findall(r"\w+", " ".join([(ROOT / "config/config.yaml").read_text(), *code])))
    assert len(keys) > 100
    assert {key for key in keys if not {key, f"{key}_ett", key.removesuffix("_ett")} & words} == set()


def test_the_basins_examples_run():
    names = {}
    exec("\n".join(blocks("basins.md", "python")), names)
    steered, given = names["solver"].streamfunction, names["flows"][-1]
    np.testing.assert_allclose(steered[:, 0], given[:, 0], atol=1e-12)


def test_the_twin_that_sees_sea_level_fits_the_idealised_ocean():
    ocean, twin = (yaml.safe_load(text) for text in (blocks("oceans.md", "yaml")[0], blocks("filters.md", "yaml")[1]))
    assert [each.name for each in plan_of(ocean, twin, configs=()).config.assimilations] == ["gauges"]
