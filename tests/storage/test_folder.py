import json
from dataclasses import replace
from unittest.mock import Mock

import flax.linen as nn
import jax
import numpy as np
import pytest

import cmjax
from cmjax.atomic import replacing
from cmjax.core.decoders import MLPDecoder
from cmjax.storage import arrays, folder
from tests.reference import CIRCUITS, random_circuit, random_rows
from tests.training.test_objectives import small_model


@pytest.fixture
def saved(tmp_path):
    cmjax.save(tmp_path / "model", random_circuit("bits-tree", 0))
    return tmp_path / "model"


def assert_same(loaded, original):
    """Equal trees have equal static parts too, so this compares structures and decoders."""
    jax.tree.map(np.testing.assert_array_equal, loaded, original)


@pytest.mark.parametrize("name", CIRCUITS)
def test_circuits_come_back_whole(name, tmp_path):
    circuit = random_circuit(name, 0)
    cmjax.save(tmp_path / "c", circuit)
    assert_same(cmjax.load(tmp_path / "c"), circuit)


@pytest.mark.parametrize(
    "name",
    ["study [2024]", "a*b?", "{x,y}", " two  spaces ", "50% #1 &=;+'", "%41", "研究 Żółć 🙂"],
)
def test_any_ordinary_name_can_be_saved_replaced_and_opened(name, tmp_path, caplog):
    path = tmp_path / name / name
    for seed in (0, 1):
        cmjax.save(path, random_circuit("bits-tree", seed), overwrite=True)
        assert_same(cmjax.load(path), random_circuit("bits-tree", seed))
    assert [entry.name for entry in tmp_path.iterdir()] == [name]
    assert "OCDBT" not in caplog.text


def test_a_backslash_is_refused_before_saving_but_can_be_read(saved):
    moved = saved.rename(saved.with_name("a\\b"))
    with pytest.raises(cmjax.CmjaxError, match="backslash"):
        cmjax.save(moved, random_circuit("bits-tree", 1), overwrite=True)
    assert_same(cmjax.load(moved), random_circuit("bits-tree", 0))


def test_a_save_that_cannot_be_read_back_leaves_the_earlier_model(saved, monkeypatch):
    storable = arrays._storable
    with monkeypatch.context() as broken:
        broken.setattr(arrays, "_storable", lambda flat: jax.tree.map(np.negative, storable(flat)))
        with pytest.raises(cmjax.CmjaxError, match=r"cannot be read back.*unchanged"):
            cmjax.save(saved, random_circuit("bits-tree", 1), overwrite=True)
    assert_same(cmjax.load(saved), random_circuit("bits-tree", 0))


def test_a_loaded_circuit_gives_the_same_scores(saved):
    circuit = random_circuit("bits-tree", 0)
    x = random_rows(circuit, 0)
    assert_same(cmjax.log_likelihood(cmjax.load(saved), x), cmjax.log_likelihood(circuit, x))
    assert cmjax.load_schema(saved).names == ("0", "1", "2", "3", "4")


def test_models_and_arrays_without_elements_come_back(tmp_path):
    model, plain = (
        small_model(MLPDecoder),
        replace(random_circuit("binned", 0), latents=np.zeros((3, 0))),
    )
    cmjax.save(tmp_path / "model", model)
    cmjax.save(tmp_path / "plain", plain)
    assert_same(cmjax.load(tmp_path / "model").model, model)
    assert cmjax.load(tmp_path / "plain").latents.shape == (3, 0)


def test_a_custom_decoder_must_be_passed_back(tmp_path):
    model = small_model(nn.Dense)
    cmjax.save(tmp_path / "m", model)
    with pytest.raises(cmjax.CmjaxError, match="custom decoder Dense"):
        cmjax.load(tmp_path / "m")
    assert_same(cmjax.load(tmp_path / "m", decoder=nn.Dense).model, model)


@pytest.mark.parametrize("harm", [lambda b: b[: len(b) // 2], lambda b: bytes(v ^ 1 for v in b)])
def test_harm_to_any_file_never_gives_other_numbers(saved, harm):
    refused = 0
    for file in [path for path in saved.rglob("*") if path.is_file()]:
        content = file.read_bytes()
        file.write_bytes(harm(content))
        try:
            assert_same(cmjax.load(saved), random_circuit("bits-tree", 0))
        except cmjax.CmjaxError as error:
            refused += "damaged" in str(error)
        file.write_bytes(content)
    assert refused >= 3


@pytest.mark.parametrize(
    ("edit", "message"),
    [({"format_version": 99}, "version 99.*Upgrade"), ({"config": {"a": 1}}, "damaged")],
)
def test_a_newer_or_edited_manifest_is_refused(saved, edit, message):
    manifest = saved / folder.MANIFEST
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | edit))
    with pytest.raises(cmjax.CmjaxError, match=message):
        cmjax.load(saved)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: no room"), "RESOURCE_EXHAUSTED"),
        (ModuleNotFoundError("No module named 'orbax'"), "No module"),
        (ValueError("PERMISSION_DENIED"), "Check its permissions"),
    ],
)
def test_a_fault_of_the_machine_is_not_called_damage(saved, monkeypatch, error, message):
    monkeypatch.setattr(folder, "read_arrays", Mock(side_effect=error))
    monkeypatch.setattr(folder.os, "access", lambda path, _: not path.name.startswith("arrays"))
    with pytest.raises(type(error), match=message) as raised:
        cmjax.load(saved)
    assert "damaged" not in str(raised.value)


def test_another_models_arrays_are_noticed(saved, tmp_path):
    cmjax.save(tmp_path / "other", random_circuit("bits-tree", 1))
    (own,), (other,) = (path.glob("arrays-*") for path in (saved, tmp_path / "other"))
    own.rename(tmp_path / "gone")
    other.rename(own)
    with pytest.raises(cmjax.CmjaxError, match=r"damaged.*has changed"):
        cmjax.load(saved)


def test_overwriting_needs_consent_and_spares_the_users_files(saved):
    other = random_circuit("bits-tree", 1)
    (saved / "notes.txt").write_text("mine")
    with pytest.raises(cmjax.CmjaxError, match="--overwrite"):
        cmjax.save(saved, other)
    cmjax.save(saved, other, overwrite=True)
    assert_same(cmjax.load(saved), other)
    assert (saved / "notes.txt").read_text() == "mine"
    assert len(list(saved.glob("arrays-*"))) == 1


def test_a_draft_left_by_a_crash_does_not_block_the_folder(tmp_path):
    with replacing(tmp_path / folder.MANIFEST) as draft:
        pass
    (tmp_path / folder.MANIFEST).rename(draft)
    cmjax.save(tmp_path, random_circuit("bits-tree", 0))
    assert cmjax.load(tmp_path).components == 3


def test_a_folder_that_is_no_model_is_neither_read_nor_replaced(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(cmjax.CmjaxError, match="not a cmjax model"):
        cmjax.load(tmp_path)
    with pytest.raises(cmjax.CmjaxError, match="never overwritten"):
        cmjax.save(tmp_path, random_circuit("bits-tree", 0), overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
