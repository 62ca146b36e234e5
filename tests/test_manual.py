"""The manual's examples run, its configs load, and its links and commands exist."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest
import typer
import yaml

import voidwave as vw
from voidwave.cli.commands import app
from voidwave.config.load import dotted_keys, load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *ROOT.glob("[cr]*/README.md")]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text_of(page), flags=re.S), re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def links(page):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page))
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


def test_generated_files_match_the_model():
    for name, make in runpy.run_path(str(ROOT / "docs/generate.py"))["GENERATED"].items():
        assert text_of(ROOT / name) == make(), "run `make docs`"


@each_page
def test_its_python_runs_and_its_configs_load(page, here):
    names = {}
    for language, code in re.findall(r"```(python|yaml)\n(.*?)```", text_of(page), re.S):
        if language == "python":
            exec(code, names)
        else:
            Path("my.yaml").write_text(code, encoding="utf-8")
            assert load_settings([Path("my.yaml")]).model_fields_set


@each_page
def test_its_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_leads_to_every_page_and_every_picture_is_shown():
    assert set((ROOT / "docs").glob("*.md")) <= {target for target, _ in links(ROOT / "README.md")}
    shown = {target for page in PAGES for target, _ in links(page)}
    assert set((ROOT / "docs").glob("*.png")) <= shown


@each_page
def test_its_commands_scripts_and_keys_exist(page):
    code = "\n".join(re.findall(r"`[^`]+`", text_of(page)))
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?m)(?:^|`|bin/|&& )voidwave ([a-z]+)\b([^`\n&#]*)", code):
        flags = {flag for each in commands[name].params for flag in each.opts}
        assert set(re.findall(r"--[a-z-]+", rest.partition(" -- ")[0])) <= flags
    for target in re.findall(r"(?m)(?:^|`)make ([a-z-]+)", code):
        assert re.search(rf"^(\S+ )*{target}( \S+)*:", text_of(ROOT / "Makefile"), re.M), target
    for name in re.findall(r"\b(?:benchmarks|config/paper|tests)/[\w/.-]+\.\w+", code):
        assert (ROOT / name).exists(), name
    keys = list(dotted_keys())
    sections = "|".join({key.partition(".")[0] for key in keys if "." in key})
    for name in re.findall(rf"`((?:{sections})\.[a-z_.]+)[`:]", code):
        is_file = name.endswith((".py", ".csv", ".json", ".yaml", ".png", ".tif"))
        assert is_file or any(f"{key}.".startswith(f"{name}.") for key in keys), name


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]
    cited = yaml.safe_load(text_of(ROOT / "CITATION.cff"))
    assert project["version"] == cited["version"] == vw.__version__
