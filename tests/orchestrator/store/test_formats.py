"""A campaign directory of every format version opens, whole, and goes on. The fixtures are never regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ukiyo import Campaign
from ukiyo.store.directory import FORMAT


@pytest.fixture(params=range(1, FORMAT + 1))
def old(request, tmp_path):
    return shutil.copytree(Path(__file__).parents[2] / f"fixtures/format-{request.param}", tmp_path / "old")


def test_its_runs_and_its_posterior_are_all_there(old, caplog):
    campaign = Campaign(old)
    assert [run["state"] for run in campaign.status()["runs"]] == ["done"] * 10
    np.testing.assert_allclose(campaign.result().mean, [1.5109, 0.69228], rtol=1e-4)
    assert "rebuilding" not in caplog.text


def test_its_checkpoints_can_be_rebuilt_from_its_run_records(old):
    before = Campaign(old).result()
    shutil.rmtree(old / "checkpoints")
    Campaign(old).run()
    np.testing.assert_allclose(Campaign(old).result().covariance, before.covariance, rtol=1e-9)
    assert len(Campaign(old).status()["runs"]) == 10


def test_it_goes_on_to_the_answer_of_a_new_campaign(old, tmp_path):
    file = old / "inputs/campaign.toml"
    file.write_text(file.read_text().replace("max_iterations = 2", "max_iterations = 3"))
    fresh = Campaign.create(file, tmp_path / "new").run()
    np.testing.assert_allclose(Campaign(old).run().mean, fresh.mean, rtol=1e-9)
    assert len(Campaign(old).status()["runs"]) == 15
