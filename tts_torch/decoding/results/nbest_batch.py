"""N-best lists as padded tensors, on which a script can tune the weights under a loss of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from tts_torch.decoding.results.translation import Translation


@dataclass(frozen=True, eq=False)
class NBestBatch:
    """The n-best lists of B inputs, padded to the longest list's length K. `features @ weights` gives `scores`.

    Attributes:
        translations: Each input's list, best first. It is empty for a blank line or a failed parse.
        feature_names: The names of the F features.
        features: float64 [B, K, F], and 0 in the padding.
        scores: float64 [B, K], and 0 in the padding. The search rounds each term, so the last digits differ.
        mask: bool [B, K], and true where there is a translation.
        weights: float64 [F], those that the lists were decoded with.
    """

    translations: list[list[Translation]]
    feature_names: list[str]
    features: Tensor
    scores: Tensor
    mask: Tensor
    weights: Tensor


def as_batch(
    lists: Sequence[list[Translation]], names: Sequence[str], weights: Mapping[str, float], device: str
) -> NBestBatch:
    """Pad the lists. `names` are the model's own features, and those of a user's scorers follow them."""
    lists = [[found for found in translations if found.features] for translations in lists]
    listed = [found for translations in lists for found in translations]
    names = list(listed[0].features if listed else names)
    lengths = torch.tensor(list(map(len, lists)), dtype=torch.int64, device=device)
    mask = torch.arange(max(map(len, lists), default=0), device=device) < lengths[:, None]

    def tensor(values: Sequence[object]) -> Tensor:
        return torch.tensor(values, dtype=torch.float64, device=device)

    def padded(values: Tensor) -> Tensor:
        return values.new_zeros(*mask.shape, *values.shape[1:]).index_put((mask,), values)

    features = tensor([[found.features[name] for name in names] for found in listed]).view(len(listed), len(names))
    return NBestBatch(
        translations=lists,
        feature_names=names,
        features=padded(features),
        scores=padded(tensor([found.score for found in listed])),
        mask=mask,
        weights=tensor([weights.get(name, 0.0) for name in names]),
    )
