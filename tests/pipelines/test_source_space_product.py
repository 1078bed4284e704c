from calvaria.pipelines.graph.products import with_prerequisites


def test_hemispheres_come_with_mne_and_cortex_together_and_after_them():
    assert with_prerequisites(["cortex", "mne"]) == ["icv", "head", "mne", "cortex", "sourcespace"]
    for alone in ("mne", "cortex"):
        assert "sourcespace" not in with_prerequisites([alone])
