import pytest
import yaml

from saltflow import InputError
from saltflow.campaign.config import overlays, schema
from support.campaign import ROOT, blocks, plan_of


def ensemble(**changes):
    return {"ensembles": [{"name": "a", "cells": 8, "members": 4} | changes]}


REFUSED = [
    ({"phisics": {}}, "phisics: unknown key; did you mean physics?"),
    ({"fine": {"cell": 32}}, "fine.cell: unknown key; did you mean cells?"),
    ({"damping": 0.1}, "did you mean physics.damping?"),
    (ensemble(varience=0.5), "ensembles[0].varience: unknown key; did you mean variance?"),
    (
        {"physics": {"forcing": {"file": "a.nc", "varible": "q"}}},
        "physics.forcing.varible: unknown key; did you mean variable?",
    ),
    ({"fine": {"cells": "many"}}, "fine.cells: must be a valid integer"),
    ({"fine": {"cells": 32.5}}, "fine.cells: must be a valid integer"),
    ({"seed": True}, "seed: must be a number"),
    ({"fine": 3}, "fine: must hold keys and values"),
    ({"fine": {"engine": "numba"}}, "fine.engine: must be 'stencil' or 'firedrake'"),
    ({"physics": {"damping": float("nan")}}, "physics.damping: must be a finite number"),
    ({"physics": {"damping": "inf"}}, "physics.damping: must be a finite number"),
    ({"physics": {"forcing": "sin(z)"}}, "physics.forcing: a formula cannot hold 'z'"),
    ({"physics": {"vorticity": {"file": "absent.nc"}}}, "physics.vorticity.file: there is no file"),
    (ensemble(members=-3), "ensembles[0].members: must be greater than or equal to 2"),
    (ensemble(variance=90), "ensembles[0].variance: must be less than or equal to 1"),
    (ensemble(amplitude="fitted"), "or `fit`"),
    (ensemble(amplitude="fit", noise="none"), "ensembles[0].amplitude: cannot be fitted"),
    (ensemble(cells=12), "ensembles[0].cells: 12 must be a multiple of 4 that is below fine.cells (32) and divides it"),
    (ensemble(cells=32), "usable: 16, 8, 4"),
    (ensemble(cells=4) | {"fine": {"window_steps": 4}}, "needs fine.window_steps of 8"),
    (ensemble(name="../up"), "ensembles[0].name: becomes a file name"),
    (ensemble(name="a b"), "ensembles[0].name: becomes a file name"),
    (ensemble(subsets=[4]), "ensembles[0].subsets"),
    ({"ensembles": ensemble()["ensembles"] + ensemble(name="A")["ensembles"]}, "the name a is used 2 times"),
    ({"ensembles": [{"name": "a", "cells": 8}]}, "ensembles[0].members: is required"),
    ({"ensembles": []}, "ensembles: List should have at least 1 item"),
    ({"fine": {"spin_up_ett": 0.81}}, "fine.spin_up_ett: 0.81 is not a multiple of the time step"),
    ({"fine": {"record_ett": 5.2}}, "fine.record_ett: 5.2 is not a multiple of fine.segment_ett"),
    ({"forecast": {"output_every_ett": 0.6}}, "forecast.output_every_ett: 0.6 is not a multiple"),
    ({"forecast": {"length_ett": 2}}, "past fine.record_ett"),
    ({"forecast": {"first_start_ett": 2}}, "inside the calibration period"),
    ({"calibration": {"until_ett": 1.2}}, "holds 3 samples"),
    ({"calibration": {"hindcast": {"length_ett": 4}}}, "does not fit in the calibration period"),
    ({"physics": {"height": 0.7}}, "the nearest height is 0.6875"),
    ({"physics": {"height": 0.6875}}, "with a whole number of rows; usable: 16"),
    ({"fine": {"ranks": 2}}, "fine.ranks: only the firedrake engine"),
    ({"cluster": {"resources": {"particles": {"mem_mb": 1}}}}, "did you mean particle?"),
    ({"cluster": {"partition": "a; b"}}, "cluster.partition"),
    ({"results": "out/{x}"}, "results: must be a path without braces"),
    ({"results": "out/a<b>"}, "results: Snakemake would take the `<b>` in out/a<b> for a placeholder"),
    ({"fine": {"folder": "<results>/fine"}}, "fine.folder: Snakemake would take the `<results>`"),
    ({"results": "out\\run"}, "for part of a Windows path"),
    ({"results": " out"}, "would drop the space"),
    ({"results": "~nobody_here/out"}, "which is no user's home folder"),
    ({"results": str(ROOT / "README.md" / "out")}, "is a file"),
    ({"source": {"files": "absent*.nc"}}, "source.files: nothing matches"),
    ({"source": {"files": str(ROOT / "README.md")}}, "README.md as NetCDF"),
    ({"fine": {"cells": 2**20}}, "fine.cells: must be less than or equal to 8192"),
    (ensemble(members=10**9), "less than or equal to 100000"),
    (ensemble(members=100_000) | {"forecast": {"starts": 3, "length_ett": 0.4}}, "the limit is 200000"),
    ({"fine": {"record_ett": 160_000}}, "2000 segments at most"),
]


@pytest.mark.parametrize(("overlay", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refusals_name_the_key(overlay, message):
    with pytest.raises(InputError) as refusal:
        plan_of(overlay)
    assert message in str(refusal.value)
    assert len(str(refusal.value).splitlines()) <= 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    text = "results: résultats/run 1\nseed: 010\nphysics:\n  damping: 2e-2\nverification: {lagrangian_paths: 1e2}\n"
    (tmp_path / "my.yaml").write_bytes(text.replace("\n", newline).encode(encoding))
    config = plan_of(overlays.read_file(tmp_path / "my.yaml")).config
    assert (config.results, config.seed, config.physics.damping) == ("résultats/run 1", 10, 0.02)
    assert (config.verification.lagrangian_paths, config.fine.cells) == (100, 32)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"seed: 1\nseed: 2\n", "line 2: not valid YAML: the key seed appears twice"),
        (b"fine:\n\tcells: 3\n", "indent with spaces"),
        (b"- 1\n", "must hold keys and values"),
        (b"seed: 1\nresults: caf\xe9\n", "line 2: not UTF-8"),
    ],
)
def test_unreadable_files(tmp_path, data, message):
    (tmp_path / "my.yaml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        overlays.read_file(tmp_path / "my.yaml")


def test_an_input_that_snakemake_would_misread_is_refused_also_behind_a_pattern(tmp_path):
    (tmp_path / "a<b>.csv").write_text("time,x,y,u,error_std\n4,0.5,0.5,0.1,0.01\n")
    with pytest.raises(InputError, match=r"assimilations\[0\].observations: Snakemake would take the `<b>`"):
        plan_of({"assimilations": [{"name": "a", "cells": 8, "observations": str(tmp_path / "*.csv")}]})


def test_command_line_values():
    texts = ["physics={damping: 1e-3}", "fine.threads=2", "results=2024", "ensembles=[{name: b, cells: 8, members: 2}]"]
    config = plan_of(*map(overlays.read_assignment, texts)).config
    assert (config.physics.damping, config.fine.threads, config.fine.cells, config.results) == (1e-3, 2, 32, "2024")
    assert [entry.name for entry in config.ensembles] == ["b"]


def test_the_shipped_schema_is_current():
    assert (ROOT / "config" / "schema.json").read_text() == schema.overlay_schema(), "see config/README.md"


@pytest.mark.parametrize("text", ["0123", "1e3", "1.10", "no", "1_000", "2020-01-01"])
def test_text_keys_stay_text(tmp_path, text):
    (tmp_path / "my.yaml").write_text(f"results: {text}\nensembles:\n- {{name: {text}, cells: 8, members: 2}}")
    texts = [f"cluster.account={text}", f"cluster={{partition: {text}}}"]
    config = plan_of(overlays.read_file(tmp_path / "my.yaml"), *map(overlays.read_assignment, texts)).config
    assert {config.results, config.ensembles[0].name, config.cluster.account, config.cluster.partition} == {text}


def test_a_section_of_comments_changes_nothing_but_null_still_resets(tmp_path):
    lines = [
        "fine:",
        "  # cells: 64",
        "ensembles:",
        "source:",
        "calibration:",
        "  hindcast:",
        "cluster:",
        "  resources:",
    ]
    (tmp_path / "my.yaml").write_text("\n".join(lines))
    assert (
        plan_of(overlays.read_file(tmp_path / "my.yaml")).config == plan_of().config == plan_of({"fine": None}).config
    )
    assert plan_of({"physics": {"forcing": {"file": "a"}}}, {"physics": {"forcing": None}}).config == plan_of().config


def test_the_manuals_site_file_suits_the_trial_and_the_paper():
    site = yaml.safe_load(blocks("cluster.md", "yaml")[0])
    for name in ("tiny", "paper"):
        assert plan_of(site, configs=[ROOT / "config" / f"{name}.yaml"]).config.cluster.partition == "compute"


def test_the_demos_filter_gives_way_to_an_overlay_on_a_copied_config():
    copied = [ROOT / "config" / "config.yaml"]
    assert [each.name for each in plan_of(configs=copied).config.assimilations] == ["letkf"]
    assert plan_of(configs=[*copied, ROOT / "config" / "tiny.yaml"]).config.assimilations == []


def test_forecasts_from_analyses_wait_for_the_filter_unless_their_start_is_given():
    late = {
        "assimilations": [{"name": "late", "cells": 8, "members": 4, "first_ett": 2.4}],
        "ensembles": [{"name": "from_it", "cells": 8, "members": 2, "start": "analysis"}],
        "calibration": {"until_ett": 1.6},
        "forecast": {"starts": 1},
    }
    assert plan_of(late, {"forecast": {"first_start_ett": None}}).starts == [2.4]
    with pytest.raises(InputError, match="has no analysis until"):
        plan_of(late, {"forecast": {"first_start_ett": 1.6}})
