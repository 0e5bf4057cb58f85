import pytest

from Testing.modules.scenarios import SCENARIOS


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.__name__)
def test_scenario(host, tmp_path, scenario):
    scenario(host, tmp_path)
