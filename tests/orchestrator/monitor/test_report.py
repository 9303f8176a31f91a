import json
import shutil
from pathlib import Path

import pytest
from calibrated import calibrated
from click.testing import CliRunner
from playwright.sync_api import sync_playwright
from support import require, ukiyo

from ukiyo import Campaign
from ukiyo.cli.reporting import report
from ukiyo.errors import InputError, Paused
from ukiyo.monitor.report import build, write
from ukiyo.store.directory import Store


def test_the_page_stands_alone_and_shows_names_as_text(tmp_path):
    require("chromium")
    name = "<script>alert(1)</script>"
    alone = Path(shutil.copy(write(calibrated(tmp_path, names=(name, "b"), sensors=(name,))), tmp_path))
    requests, messages = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: messages.append(message.text))
        page.goto(alone.as_uri())
        assert page.inner_text("h1") == page.inner_text("td") == name
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert not messages


def test_an_old_campaign_is_reported_elsewhere_and_left_untouched(tmp_path):
    old = shutil.copytree(Path(__file__).parents[2] / "fixtures" / "format-1", tmp_path / "old")
    before = sorted(old.rglob("*"))
    printed = json.loads(CliRunner().invoke(report, [str(old), "--out", str(tmp_path / "out"), "--json"]).stdout)
    assert sorted(old.rglob("*")) == before
    assert printed["path"] == str(tmp_path / "out" / "report.html")
    assert (printed["findings"][0]["name"], printed["findings"][0]["mark"]) == ("convergence", "flag")
    starts = {Path(file).name: Path(file).read_bytes()[:4] for file in printed["files"]}
    assert (starts["misfit.png"], starts["misfit.pdf"]) == (b"\x89PNG", b"%PDF")


def test_an_empty_campaign_has_a_report_that_says_so(tmp_path):
    campaign = Campaign.create(Campaign.new("blank", tmp_path / "blank"))
    printed = ukiyo("report", campaign.directory).stdout
    assert "no posterior yet" in printed
    assert str(campaign.directory / "report" / "report.html") in printed


def test_a_failed_campaign_lists_its_failures(tmp_path):
    file = Campaign.new("blank", tmp_path / "blank")
    file.write_text(file.read_text().replace("awk -f", "exit 7; awk -f").replace("retries = 2", "retries = 0"))
    with pytest.raises(Paused):
        (campaign := Campaign.create(file)).run()
    written = build(Store.open(campaign.directory))
    assert "The campaign is paused" in written.headline
    assert "status 7</td>" in written.path.read_text()


def test_a_folder_that_cannot_be_written_names_the_cure(tmp_path):
    store = Store.open(Campaign.create(Campaign.new("blank", tmp_path / "blank")).directory)
    with pytest.raises(InputError, match="--out"):
        write(store, store.manifest_file)
