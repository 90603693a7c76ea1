import re
import runpy
from pathlib import Path

import pytest

from coop_loc.files.team_file import load_team

DOCS = Path(__file__).parents[2] / "docs"


def test_settings_page_is_current():
    expected = runpy.run_path(str(DOCS / "make_settings.py"))["page"]()
    assert (DOCS / "settings.md").read_text() == expected, "run: python docs/make_settings.py"


@pytest.mark.parametrize("page", ["team-file.md", "files.md", "bags.md"])
def test_example_team_files_load(tmp_path, page):
    examples = re.findall(r"```yaml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "team.yaml").write_text(example)
        assert load_team(tmp_path / "team.yaml").agents
