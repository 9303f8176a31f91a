import subprocess
from pathlib import Path

from distributed import Security
from support import require

LINT = ["bash", Path(__file__).parents[1] / "tools/no_private_keys.sh"]


def test_lint_names_a_tracked_private_key_and_allows_a_certificate(tmp_path):
    require("git")
    made = Security.temporary().get_tls_config_for_role("worker")
    subprocess.run(["git", "init", "--quiet"], cwd=tmp_path, check=True)
    for name, status in (("cert", 0), ("key", 1)):
        (tmp_path / f".hidden-{name}").write_text(made[name])
        subprocess.run(["git", "add", "."], cwd=tmp_path, check=True)
        lint = subprocess.run(LINT, cwd=tmp_path, capture_output=True, text=True)
        assert lint.returncode == status
    assert lint.stderr.endswith(":\n.hidden-key\n")
