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


def test_with_gradients_along_one_direction_it_takes_adams_steps():
    """The covariances then have that direction as an eigenvector, and a vector has no basis to change."""
    left, right = torch.tensor([0.6, 0.8]), torch.tensor([0.0, 0.28, 0.96])
    matrix = torch.zeros(2, 3, requires_grad=True)
    vector = torch.zeros(1, requires_grad=True)
    twin = torch.zeros(1, requires_grad=True)
    soap = Soap([matrix, vector], lr=0.1)
    adam = torch.optim.Adam([twin], lr=0.1, betas=(0.9, 0.99), eps=0)
    for size in (1.0, -3.0, 0.5, 2.0):
        matrix.grad = size * torch.outer(left, right)
        vector.grad = torch.tensor([size])
        twin.grad = torch.tensor([size])
        soap.step()
        adam.step()
    torch.testing.assert_close(vector, twin)
    torch.testing.assert_close(left @ matrix @ right, twin[0])
