"""The run loop on problems with validation."""

import numpy as np
import pytest
import torch

from pdd_nn import Problem, ask_tell, minimize
from pdd_nn.core.problem import Evaluation
from pdd_nn.operators.dominance import nondominated

OPTIMIZERS = ["auto", "nsga2", "pdd-lmocso", "smpso"]


def bowls(X, shift):
    return torch.stack([(X - shift).square().sum(1), (X - 0.5 - shift).square().sum(1)], 1)


class Shifted(Problem):
    """Validation has its optima a little way from those of training."""

    has_validation = True

    def __init__(self, differentiable=False, noise=0.0):
        super().__init__([-1] * 4, [1] * 4, 2)
        self.differentiable, self.noise, self.validation_is_noisy = differentiable, noise, noise > 0
        self.cost, self.validated = 0, []

    def contents(self):
        return {"class": type(self)}

    def assess(self, X):
        self.cost += len(X) * (3 if X.requires_grad else 1)
        return Evaluation(bowls(X, 0))

    def validate(self, X):
        self.cost += len(X)
        self.validated.append(F := bowls(X, 0.1))
        return Evaluation(F + self.noise * torch.randn_like(F))


@pytest.mark.parametrize("max_evals", [2, 31, 500])
@pytest.mark.parametrize(
    ("optimizer", "differentiable"), [*((name, False) for name in OPTIMIZERS), ("auto", True)]
)
def test_the_front_has_validations_values_and_every_call_is_charged(optimizer, differentiable, max_evals):
    problem = Shifted(differentiable)
    result = minimize(problem, optimizer, pop_size=20, max_evals=max_evals, seed=0)
    assert result.n_evals == problem.cost <= max_evals
    assert 0 < len(result.F) <= 20 and len(nondominated(result.F.double().numpy())) == len(result.F)
    torch.testing.assert_close(result.F.float(), bowls(result.X, 0.1))
    torch.testing.assert_close(result.F.float().amin(0), torch.cat(problem.validated).amin(0))


@pytest.mark.parametrize("differentiable", [False, True])
def test_noisy_validation_is_measured_again(differentiable):
    result = minimize(Shifted(differentiable, noise=0.3), pop_size=20, max_evals=3000, seed=0)
    assert abs((result.F - bowls(result.X, 0.1)).mean()) < 0.1  # a third of one draw's deviation


@pytest.mark.parametrize("differentiable", [False, True])
def test_ask_and_tell_asks_only_for_training_values(differentiable):
    settings = {"pop_size": 20, "max_evals": 400, "seed": 0}
    search = ask_tell(Shifted(differentiable), **settings)
    while not search.done:
        search.tell(bowls(search.ask(), 0))
    assert torch.equal(search.result().F, minimize(Shifted(differentiable), **settings).F)


@pytest.mark.parametrize(("optimizer", "differentiable"), [("nsga2", False), ("auto", False), ("auto", True)])
def test_a_stopped_run_has_validations_values_and_resumes(optimizer, differentiable, tmp_path):
    settings = {"optimizer": optimizer, "pop_size": 20, "max_evals": 500, "seed": 0}
    whole = minimize(Shifted(differentiable), **settings)
    settings["checkpoint"] = tmp_path / "run"
    for stop in (40, 170, 333):
        part = minimize(Shifted(differentiable), callback=lambda s, stop=stop: s.n_evals > stop, **settings)
        np.testing.assert_allclose(part.F, bowls(part.X, 0.1), atol=1e-6)
    assert torch.equal(minimize(Shifted(differentiable), **settings).X, whole.X)
