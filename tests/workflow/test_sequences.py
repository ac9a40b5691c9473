from support.sequences import DEEDS, Sequences


def test_any_sequence_of_edits_deletions_touches_and_kills_ends_as_a_fresh_run(tmp_path):
    done = Sequences(tmp_path).play(23, 14)
    assert set(DEEDS) <= done.keys()
    assert done["compared"] >= 3
