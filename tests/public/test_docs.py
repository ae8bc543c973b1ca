"""The code samples of each page run in order, and print what their `# →` comments say."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import kershaw
from kershaw.cli import main
from support import EXAMPLES, ROOT, compiler

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
SAMPLES = {name: re.findall(r"^```(\w+)\n(.*?)^```", x, re.M | re.S) for name, x in TEXT.items()}


def shell(line):
    program, *arguments = shlex.split(line, comments=True)
    if program in ("make", "pip"):  # they set up the environment that this test runs in
        return ""
    if program == "kershaw":
        result = CliRunner().invoke(main, arguments)
        assert result.exit_code == 0, result.output
        return result.stdout
    program = program if program.startswith("./") else compiler(program)
    return subprocess.check_output([program, *arguments], text=True)


@pytest.mark.parametrize("page", [name for name in PAGES if SAMPLES[name]])
def test_the_samples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    for language, code in SAMPLES[page]:
        if language == "python":
            exec(compile(code, page, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(map(shell, code.splitlines()))
        else:  # a file, which its first line names
            Path(code.split()[1]).write_text(code, encoding="utf-8")
            continue
        for expected in re.findall(r"# → (.*)", code):
            assert expected in printed


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXT[page]):
        target = PAGES[page].parent / (file or page)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXT[target.name], re.M)
            assert anchor in [re.sub(r"[^\w-]", "", x.lower().replace(" ", "-")) for x in headings]


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: kershaw\.([\w.]+)", TEXT["python.md"], re.M)
    public = {*kershaw.__all__, *(f"derive.{name}" for name in kershaw.derive.__all__)}
    assert public - set(listed) == {"derive"}


def test_every_option_has_help_for_the_reference():
    parameters = [x for command in main.commands.values() for x in command.params]
    assert not [x.name for x in parameters if isinstance(x, click.Option) and not x.help]
