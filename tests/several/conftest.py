import json

import pytest

from tests.support import run_cfsafe


@pytest.fixture(scope="session")
def swapped(tmp_path_factory):
    """The folder and the JSON of `cfsafe rehearse swap`. Do not change them."""
    folder = tmp_path_factory.mktemp("swap")
    done = run_cfsafe("rehearse", "swap", "--out", folder, "--json")
    assert done.returncode == 0
    return folder, json.loads(done.stdout)
