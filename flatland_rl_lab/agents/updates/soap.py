"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner (Vyas and others, ICLR 2025, arXiv:2409.11321)."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from flatland_rl_lab.errors import check_count, check_range

_LONGEST_SIDE = 512
_FIRST_STEPS, _FIRST_PERIOD = 200, 10
"""The bases change fastest at the start, so they are then refreshed more often."""
_SIDES = "left", "right"


class Soap(torch.optim.Optimizer):
    """Each matrix's gradient is rotated so that its entries are about uncorrelated, and Adam then scales those.

    A tensor of three dimensions counts as a stack of matrices. Any other, and a large matrix, gets plain Adam.

    Args:
        period: The steps between refreshes of the bases.
    """

    def __init__(
        self,
        params: Iterable[Tensor],
        lr: float = 3e-3,
        betas: tuple[float, float] = (0.9, 0.99),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
        period: int = 40,
    ) -> None:
        for beta in betas:
            check_range("betas", beta, 0, 1 - 1e-9)
        check_range("weight_decay", weight_decay, 0)
        check_count("period", period, 1)
        super().__init__(params, {"lr": lr, "betas": betas, "eps": eps, "weight_decay": weight_decay, "period": period})

    @torch.no_grad()
    def step(self, closure: Callable[[], float] | None = None) -> float | None:  # type: ignore[override]
        loss = None if closure is None else torch.enable_grad()(closure)()
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None and weights.numel():
                    _step(weights, weights.grad, self.state[weights], group)
        return loss


def _step(weights: Tensor, gradient: Tensor, state: dict[str, Any], group: dict[str, Any]) -> None:
    if not state:
        state |= _first_state(gradient)
        if "left" in state:
            return  # in bases that come from this gradient alone, it would be a poor guide
    first, second = group["betas"]
    step = state["step"] = state["step"] + 1
    mean, square = state["mean"].lerp_(gradient, 1 - first), _rotated(gradient, state).square()
    scale = state["square"].lerp_(square, 1 - second).sqrt() + group["eps"]
    direction = _rotated(_rotated(mean, state) / scale, state, back=True)
    if group["weight_decay"]:
        weights.mul_(1 - group["lr"] * group["weight_decay"])
    weights.sub_(direction, alpha=group["lr"] * (1 - second**step) ** 0.5 / (1 - first**step))

    if "left" in state:
        for side, product in zip(_SIDES, _products(gradient), strict=True):
            state[f"{side}_covariance"].lerp_(product, 1 - second)
        if step % (min(_FIRST_PERIOD, group["period"]) if step < _FIRST_STEPS else group["period"]) == 0:
            _refresh_bases(state)


def _first_state(gradient: Tensor) -> dict[str, Any]:
    state = {"step": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
    if gradient.ndim in (2, 3) and max(gradient.shape[-2:]) <= _LONGEST_SIDE:
        for side, product in zip(_SIDES, _products(gradient), strict=True):
            basis = torch.linalg.eigh(product.cpu().double().nan_to_num(0, 0, 0)).eigenvectors.flip(-1)
            state[side], state[f"{side}_covariance"] = basis.to(gradient).contiguous(), torch.zeros_like(product)
    return state


def _products(gradient: Tensor) -> tuple[Tensor, Tensor]:
    return gradient @ gradient.mT, gradient.mT @ gradient


def _rotated(tensor: Tensor, state: dict[str, Any], *, back: bool = False) -> Tensor:
    if "left" not in state:
        return tensor
    left, right = state["left"], state["right"]
    return left @ tensor @ right.mT if back else left.mT @ tensor @ right


def _refresh_bases(state: dict[str, Any]) -> None:
    """One step of power iteration. The vectors are sorted by their eigenvalues, and Adam's squares along with them."""
    for side in _SIDES:
        basis = state[side]
        images = state[f"{side}_covariance"] @ basis
        order = (basis * images).sum(dim=-2, keepdim=True).argsort(dim=-1, descending=True, stable=True)
        along = (order.mT, -2) if side == "left" else (order, -1)
        state["square"] = state["square"].take_along_dim(*along)
        images = (images + 1e-12 * basis).take_along_dim(order, -1)  # so a vector with no gradient keeps its direction
        state[side] = (
            torch.linalg.qr(images.cpu().to(torch.promote_types(images.dtype, torch.float32))).Q.to(basis).contiguous()
        )
