import torch

from flexgym.learners.soap import Soap


def error_left(optimiser, steps=400):
    """Least squares whose steep and flat directions are not those of the axes."""
    generator = torch.Generator().manual_seed(0)
    rotation = torch.linalg.qr(torch.randn(8, 8, generator=generator))[0]
    inputs = torch.randn(256, 8, generator=generator) * torch.logspace(0, -2, 8) @ rotation
    truth, weights = torch.randn(3, 8, generator=generator), torch.zeros(3, 8, requires_grad=True)
    learner = optimiser([weights], lr=0.05)
    for step in range(steps):
        learner.param_groups[0]["lr"] = 0.05 * (1 - step / steps)
        learner.zero_grad()
        (inputs @ (weights - truth).T).square().mean().backward()
        learner.step()
    return float((weights.detach() - truth).norm() / truth.norm())


def test_it_solves_a_rotated_problem_on_which_adam_stalls():
    assert error_left(Soap) < 0.05 < error_left(torch.optim.Adam)
