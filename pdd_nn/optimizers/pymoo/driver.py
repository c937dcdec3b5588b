"""One run of a pymoo algorithm, through its ask and tell. Importing this file imports pymoo."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymoo.util
import torch
from pymoo.core.individual import Individual
from pymoo.core.problem import Problem as PymooBase
from pymoo.termination.max_gen import MaximumGenerationTermination

from pdd_nn.core.optimizer import Exchange, Run
from pdd_nn.core.population import Batch, Population
from pdd_nn.core.tensors import Array, as_matrix, to_device
from pdd_nn.errors import InputError
from pdd_nn.operators.survival import best_of
from pdd_nn.runtime.seeding import exclusive_globals

_HUGE = 1e100  # a limit: worse than any real value, and its square is still finite
_PENALTY = 10  # derived: in extents of the values so far. PBI's usual θ = 5 values no real point above 6
_RECORD = "pdd_nn"
"""Under this key an individual keeps its point, objectives and violation as the run loop has them."""


def self_evaluation_error(label: str) -> InputError:
    return InputError(
        f"{label} evaluates points by itself, outside pymoo's ask and tell, so it cannot keep to our budget"
    )


class _Box(PymooBase):
    """The problem as pymoo sees it. Our summed violation is its one constraint."""

    def __init__(self, run: Run, label: str, *, constrained: bool) -> None:
        problem, self._label = run.problem, label
        box = {"xl": problem.host_lower.copy(), "xu": problem.host_upper.copy()}
        super().__init__(n_var=problem.n_var, n_obj=problem.n_obj, n_ieq_constr=int(constrained), **box)

    def _evaluate(self, *args: Any, **kwargs: Any) -> None:
        raise self_evaluation_error(self._label)


class _Overriding:
    """A module with some names replaced, for one importer alone."""

    def __init__(self, module: Any, **replaced: Any) -> None:
        vars(self).update(replaced, _module=module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)


class Driver:
    """Runs a copy of `template`, a generation at a time. Unlike a `Memory`, it changes in place."""

    def __init__(self, template: Any, run: Run, label: str) -> None:
        self._template, self._run, self._label = template, run, label
        self._constrained = run.problem.has_constraints
        self._algorithm = self._set_up(constrained=self._constrained)
        self._best, self._worst = np.full(run.problem.n_obj, np.inf), np.full(run.problem.n_obj, -np.inf)

    def check(self) -> None:
        """Refuse an algorithm that cannot make a first population."""
        try:
            self._points(self._ask())
        except InputError:
            raise
        except Exception as error:
            raise self._refusal(error) from error

    def generation(self) -> Exchange[Population | None]:
        """Returns the algorithm's best points, or None if it had no point to offer."""
        algorithm = self._algorithm
        self._set_length()
        began = algorithm.n_gen if algorithm.is_initialized else 1
        while (infills := self._ask()) is not None:
            yield from self._evaluate(_individuals(infills))
            with self._seeded():
                algorithm.tell(infills=infills)
            if algorithm.n_gen != began:
                best = _recorded(algorithm.opt, self._run)
                # While few members are feasible, C-TAEA's `opt` may hold none of them.
                return _recorded(algorithm.pop, self._run) if best.violations().all() else best
            if self._evals_left <= 0:  # amid MOEA/D's loop, which updates `opt` only at its end
                return _recorded(algorithm.pop, self._run)
        return None

    @property
    def _evals_left(self) -> int:
        return self._run.budget.max_evals - self._run.budget.n_evals

    def _set_up(self, *, constrained: bool) -> Any:
        algorithm = copy.deepcopy(self._template)
        seeds: Any = self._run.rng.bit_generator.seed_seq
        box = _Box(self._run, self._label, constrained=constrained)
        try:
            with self._seeded():
                # The run's own seed, with which pymoo's `minimize` makes the same points.
                algorithm.setup(box, seed=seeds.entropy, termination=MaximumGenerationTermination())
        except InputError:
            raise
        except Exception as error:
            raise self._refusal(error) from error
        return algorithm

    def _refusal(self, error: Exception) -> InputError:
        return InputError(f'{self._label} cannot run on {self._run.problem.name}: pymoo says "{error}"')

    @contextmanager
    def _seeded(self) -> Iterator[None]:
        """Seeds what the algorithm's own generator does not cover.

        Users' operators often draw from the global generators. And where pymoo forgets to pass its own on,
        as in NSGA-III's ties, `default_random_state` makes an unseeded one.
        """
        rng = self._run.rng

        def default_rng(seed: Any = None) -> np.random.Generator:
            return rng if seed is None else np.random.default_rng(seed)

        with exclusive_globals(int(rng.integers(2**32)), torch.device("cpu")):
            before = vars(pymoo.util).get("np")
            vars(pymoo.util)["np"] = _Overriding(np, random=_Overriding(np.random, default_rng=default_rng))
            try:
                yield
            finally:
                vars(pymoo.util)["np"] = before

    def _set_length(self) -> None:
        """Tell the algorithm how many generations the limits allow, which RVEA's schedule follows."""
        algorithm, run = self._algorithm, self._run
        size = getattr(algorithm, "n_offsprings", None) or run.pop_size
        if not algorithm.is_initialized:
            length = 1 + math.ceil(max(0, self._evals_left - run.pop_size) / size)
        else:
            done = algorithm.n_gen - 1
            length = done + math.ceil(self._evals_left / size)
            if run.budget.time_share:
                length = min(length, max(done + 1, math.ceil(done / run.budget.time_share)))
        algorithm.termination.n_max_gen = length

    def _ask(self) -> Any:
        with self._seeded():
            infills = self._algorithm.ask()
        return infills if infills is not None and len(_individuals(infills)) else None

    def _points(self, infills: Any) -> Array:
        X = np.array([individual.X for individual in _individuals(infills)])
        if X.dtype.kind not in "biuf" or X.shape[1:] != (self._run.problem.n_var,):
            raise InputError(
                f"{self._label} must make vectors of {self._run.problem.n_var} numbers. "
                "Give it pymoo's usual operators, and mark whole variables with integer=."
            )
        return X

    def _evaluate(self, individuals: Any) -> Exchange[None]:
        run, asked = self._run, self._points(individuals)
        X, is_first = to_device(asked.astype(float), run.problem.lower), not self._algorithm.is_initialized
        if is_first and run.initial is not None:
            X = torch.cat([run.initial, X[len(run.initial) :]])
        # Operators that make whole numbers may keep to an encoding, such as a permutation, so their
        # duplicates are not moved as offspring are.
        reply = yield Batch(X if is_first else X[: self._evals_left], offspring=asked.dtype.kind == "f")
        if len(reply) > len(asked):
            reply = best_of(reply, len(asked))
        self._fill_in(individuals, asked, reply)

    def _fill_in(self, individuals: Any, asked: Array, reply: Population) -> None:
        """Give each individual its values. Those that failed or were beyond the budget rank last."""
        problem, beyond = self._run.problem, len(asked) - len(reply)
        X = np.vstack([as_matrix(reply.X), asked[len(reply) :]])
        F = np.pad(reply.F, [(0, beyond), (0, 0)], constant_values=np.nan)
        violation = np.pad(reply.violations(), (0, beyond), constant_values=np.inf)
        failed = np.isinf(violation)
        if violation[~failed].any() and not self._constrained:
            self._set_up(constrained=True)  # the constraints were not known at the start, and may be refused
            self._constrained = True
        if violation.any():
            self._algorithm.problem.n_ieq_constr = 1
        shown = X.clip(problem.host_lower, problem.host_upper)  # pymoo's operators fail outside the box
        if np.array_equal(shown.astype(asked.dtype), shown):
            shown = shown.astype(asked.dtype)
        scores, limits = self._penalised(F, failed), np.minimum(violation, _HUGE)[:, None]
        for i, individual in enumerate(individuals):
            individual.X, individual.F, individual.G, individual.CV = shown[i], scores[i], limits[i], None
            individual.set(_RECORD, (X[i], F[i], violation[i]))
            individual.evaluated.update("FGH")
        self._algorithm.evaluator.n_eval += len(reply)

    def _penalised(self, F: Array, failed: Array) -> Array:
        """Finite values, on which the failed points also lose where an algorithm ignores constraints."""
        self._best = np.vstack([self._best, F[~failed]]).min(0)
        self._worst = np.vstack([self._worst, F[~failed]]).max(0)
        extent = (self._worst - self._best).max()
        penalty = self._worst + _PENALTY * extent if extent > 0 else _HUGE
        return np.where(failed[:, None], penalty, F)


def _individuals(infills: Any) -> Any:
    """MOEA/D asks for one individual at a time, outside any population."""
    return [infills] if isinstance(infills, Individual) else infills


def _recorded(individuals: Any, run: Run) -> Population:
    X, F, violation = map(np.array, zip(*(member.get(_RECORD) for member in individuals), strict=True))
    return Population(to_device(X, run.problem.lower), F, violation if violation.any() else None)
