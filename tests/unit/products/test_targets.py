import pytest
import xarray as xr

from saltflow.products.claims import Evidence
from saltflow.products.targets import TARGETS
from support.campaign import ROOT, plan_of


@pytest.mark.parametrize(("alone", "share", "verdict"), [(0.6, "36.0%", "holds"), (0.4, "16.0%", "does not hold")])
def test_the_papers_config_tells_what_its_noise_adds(alone, share, verdict):
    entries = list(plan_of(configs=[ROOT / "config" / "paper.yaml"]).entries.values())
    spreads = {entry.name: [0, 0.1, alone] if entry.start == "exact" else [1, 1, 1] for entry in entries}
    products = {f"scores_{name}": xr.Dataset({"velocity_spread": ("lead", each)}) for name, each in spreads.items()}
    judged = TARGETS[0].judge(Evidence(products, entries, {}))
    assert share in judged["measured"] and judged["verdict"] == verdict
