import re

import spstay
from spstay.cli import COMMANDS
from tests.servers import ROOT


def versions(path, pattern):
    return dict(re.findall(pattern, (ROOT / path).read_text(), re.MULTILINE))


def test_the_lists_of_dependencies_agree():
    declared = versions("pyproject.toml", r'^    "([\w-]+)>=([\d.]+)"')
    assert versions(".ci/oldest.txt", r"^([\w-]+)==(.+)") == declared
    assert versions("notebooks/requirements.txt", r"^([\w-]+)>=(.+)") | {"pyspark": declared["pyspark"]} == declared
    assert declared.keys() <= {name.lower() for name in versions("docker/requirements.txt", r"^([\w-]+)==(.+)")}


def test_each_command_has_help_a_config_and_a_job(cli):
    for name in COMMANDS:
        assert "--config" in cli(name, "--help")[1]
        assert f'job("{name}")' in (ROOT / f"jobs/run_{name}.py").read_text()


def test_each_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text()
    for name in spstay.__all__:
        assert getattr(spstay, name).__doc__
        assert f"`{name}" in reference
