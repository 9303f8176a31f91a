from support import require

from ukiyo import Campaign


def test_a_tiny_wing_campaign_lowers_its_misfit_through_slurm(tmp_path, slurm):
    require("mpiexec")
    file, deck = Campaign.new("wing", tmp_path), tmp_path / "wing.in.j2"
    deck.write_text(deck.read_text().replace('= "coarse"', '= "tiny"').replace("end_time = 0.1", "end_time = 0.04"))
    file.write_text(file.read_text().replace("modes = 5", "modes = 1").replace("std = 0.1", "std = 0.01"))
    file.write_text(file.read_text().replace("[inversion]", "[inversion]\nmax_iterations = 3"))
    data = tmp_path / "measured.csv"
    data.write_text("".join(data.read_text().splitlines(keepends=True)[:21]))
    Campaign.synthesize(file, {"damage_1": -0.15})

    campaign = Campaign.create(file, backend="slurm")
    result, history = campaign.run(), campaign.status()["history"]
    noise_alone = 12 * 20 / 2
    assert history[-1]["misfit"] < 1.3 * noise_alone < history[0]["misfit"] / 4
    assert abs(result.mean[0] + 0.15) < 0.02
