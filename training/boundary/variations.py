"""Departures from the label maps, so that the model trusts the image over their habits."""

import numpy as np

from calvaria.contrast import Contrast
from training.boundary import noise, scanner
from training.boundary.anatomy import Anatomy
from training.boundary.appearance import Layers, draw_layers, draw_signals
from training.boundary.heads import Field
from training.boundary.painting import paint

_SPHENOID_MM, _SPHENOID_RADII_MM = (0, 5, -40), (15, 20, 12)


def vary_skull(anatomy: Anatomy, rng: np.random.Generator) -> None:
    """Move the inner table against the brain, roughen it, and maybe fill the sphenoid sinus."""
    fields, shape = anatomy.fields, anatomy.grid.shape
    inward_mm = rng.uniform(-0.5, 0.5) + sum(
        rng.uniform(0, most_mm) * noise.field(scale, shape, rng)
        for scale, most_mm in ((noise.FINE, 0.25), (noise.MEDIUM, 0.55), (noise.BROAD, 0.6))
    )
    fields[..., Field.CAVITY] += inward_mm
    fields[..., Field.SKULL] += np.minimum(inward_mm, 0)
    if not anatomy.is_child and rng.random() < 0.7:
        return
    centre = anatomy.grid.to_indices(np.array(_SPHENOID_MM)) + rng.normal(0, 2, 3)
    box = tuple(slice(int(at) - 25, int(at) + 25) for at in centre)
    near = fields[box]
    relative = (np.moveaxis(np.indices(near.shape[:3]), 0, -1) - 25) / _SPHENOID_RADII_MM
    body_mm = 12 * (np.linalg.norm(relative, axis=-1) - 1)
    marrow_mm = np.maximum(body_mm, rng.uniform(0.5, 1.5) - near[..., Field.CAVITY])
    near[..., Field.SKULL] = np.minimum(near[..., Field.SKULL], body_mm - 1)
    near[..., Field.SPONGY] = np.maximum(near[..., Field.SPONGY], np.clip(0.5 - marrow_mm, 0, 1))
    if rng.random() < 0.5:  # Fatty, whatever the marrow of the vault is like.
        near[..., Field.SKULL] = np.maximum(near[..., Field.SKULL], -marrow_mm)
        near[..., Field.AIR] = np.maximum(near[..., Field.AIR], 1 - marrow_mm)
        near[..., Field.ORBIT] = np.maximum(near[..., Field.ORBIT], marrow_mm < 1)


def render_extreme(anatomy: Anatomy, contrast: Contrast, rng: np.random.Generator) -> np.ndarray:
    """A sharp scan without visible dura, or a clinical one: thick slices and little contrast."""
    signals, layers = draw_signals(contrast, rng), draw_layers(anatomy.is_child, rng)
    voxel_mm = np.ones(3)
    if rng.random() < (0.75 if contrast in (Contrast.T1W, Contrast.PDW) else 0.15):
        layers = _plain(layers, rng)
    else:
        voxel_mm[rng.choice([0, 1, 2, 2, 2, 2])] = rng.uniform(3, 6.8)
        layers = layers._replace(deep_fat=rng.uniform(0.5, 1))
        if contrast.is_t1_weighted:
            signals = signals._replace(grey=rng.uniform(0.78, 0.95), csf=rng.uniform(0.3, 0.55))
    image = scanner.shift_fat(*paint(anatomy, signals, layers, rng), rng)
    return scanner.acquire(image, voxel_mm, rng.uniform(0, 0.6), rng.uniform(0.01, 0.04), rng)


def render_plain(anatomy: Anatomy, contrast: Contrast, rng: np.random.Generator) -> np.ndarray:
    """A sharp scan in which fluid meets bone, with no dura to be seen between them."""
    signals, layers = draw_signals(contrast, rng), _plain(draw_layers(False, rng), rng)
    signals = signals._replace(csf=max(signals.csf, signals.bone + rng.uniform(0.08, 0.2)))
    image = np.add(*paint(anatomy, signals, layers, rng))
    return scanner.acquire(image, np.ones(3), rng.uniform(0, 0.6), rng.uniform(0.01, 0.04), rng)


def render_young(anatomy: Anatomy, contrast: Contrast, rng: np.random.Generator) -> np.ndarray:
    """A skull that is mostly marrow, around a brain of little contrast and wide fluid spaces."""
    signals = draw_signals(contrast, rng)
    if contrast.is_t1_weighted:
        signals = signals._replace(grey=rng.uniform(0.68, 0.9), csf=rng.uniform(0.2, 0.5))
    layers = draw_layers(True, rng)._replace(
        atrophy_mm=rng.uniform(-0.8, 1.5),
        inner_table_mm=rng.uniform(0.3, 0.9),
        outer_table_mm=rng.uniform(0.3, 0.9),
        drawn_marrow=1,
        marrow_density=rng.uniform(0.6, 1),
        marrow_fat=rng.uniform(0, 0.7),
    )
    image = scanner.shift_fat(*paint(anatomy, signals, layers, rng), rng)
    voxel_mm, blur_mm = scanner.draw_resolution(contrast, rng)
    return scanner.acquire(image, voxel_mm, blur_mm, rng.uniform(0.008, 0.04), rng)


def _plain(layers: Layers, rng: np.random.Generator) -> Layers:
    return layers._replace(
        dura_mm=0,
        least_bone_mm=0,
        drawn_marrow=rng.random() < 0.25,
        marrow_density=rng.uniform(0.5, 1),
        marrow_swing=0.3 * layers.marrow_swing,
        vessels=0,
        deep_fat=layers.deep_fat * (rng.random() < 0.3),
        atrophy_mm=rng.uniform(-0.5, 1.8),
    )
