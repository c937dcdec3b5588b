"""What an optimizer may know about a problem: a box, and a way to score points in it."""

from collections.abc import Callable, Generator, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pdd_nn.core.bounds import fitted_box, given_box, mask_of
from pdd_nn.core.sparsity import Sparsity
from pdd_nn.core.tensors import Array, resolve_device, to_device, to_index
from pdd_nn.errors import InputError, whole_number
from pdd_nn.runtime.seeding import seeded_globals
from pdd_nn.runtime.threads import OwnThreads

_USUAL_POP_SIZE, _LEAST_POP_SIZE = 100, 8
_POPULATION_NUMBERS = 2**24  # an iteration holds about ten populations
_LEAST_FLOAT32 = float(np.finfo(np.float32).tiny)


class Evaluation(NamedTuple):
    """The values of a batch of points, as `Problem.assess` returns them.

    Attributes:
        F: The objectives, of shape (n, n_obj).
        G: The constraints, of shape (n, n_constr). A point is feasible where all are <= 0.
        X: The points that were really scored, from a problem that improves what it is given.

    Examples:
        >>> import torch
        >>> from pdd_nn import Problem, minimize
        >>> from pdd_nn.core.problem import Evaluation
        >>> class AtLeastOne(Problem):
        ...     def assess(self, X):
        ...         return Evaluation(F=torch.cat([X, -X], dim=1), G=1 - X)
        >>> result = minimize(AtLeastOne([0], [2], n_obj=2), "nsga2", pop_size=10, max_evals=30, seed=0)
        >>> bool((result.X >= 1).all())
        True
    """

    F: Tensor
    G: Tensor | None = None
    X: Tensor | None = None


class Piece(NamedTuple):
    """The values of some of a batch's points, from one call."""

    rows: Array
    F: Array
    G: Array | None


class WeightMatrix(NamedTuple):
    """A layer's weights, which lie row after row in a point."""

    start: int
    n_rows: int
    n_columns: int


CallRunner = Callable[[Tensor, Array, Callable[[], bool]], Generator[Piece, None, None]]
"""Given points, a seed for each, and a test of whether to start another call, yields each call as it ends."""

Slopes = Callable[[slice, Tensor], Tensor]
"""Given some rows of a batch and their values (objectives, then constraints), the weight of each value."""


class Problem:
    """A box of variables and a number of objectives. It is the base of all problems.

    Subclasses define `objectives`, or `assess` if they have constraints or change the points. The class
    itself is enough for `ask_tell`, where the caller evaluates. For a plain function, use `FunctionProblem`.

    Args:
        lower: The lower bound of each variable.
        upper: The upper bound of each variable.
        n_obj: The number of objectives, at least 2. They are minimised, unless they are in `maximize`.
        integer: The variables that take whole numbers, as positions or True for all.
        maximize: The objectives to maximise, as positions or True for all. Values keep their signs
            everywhere.
        noisy: True if a point's values vary from call to call.
        log: The variables to search on a log scale, as positions or True for all.
        dtype: "float32" or "float64". The default is torch's, or float64 for bounds that float32 cannot
            resolve.
        device: Where the points live. The default is torch's. Only the CPU is tested.

    Attributes:
        n_var: The number of variables.
        n_obj: The number of objectives.
        lower: The lower bounds, as a tensor.
        upper: The upper bounds, as a tensor.
        name: What reports and messages call the problem.

    Examples:
        >>> import torch
        >>> from pdd_nn import Problem
        >>> class Parabolas(Problem):
        ...     def objectives(self, X):
        ...         return torch.cat([X**2, (X - 2) ** 2], dim=1)
        >>> Parabolas(lower=[-5], upper=[5], n_obj=2).evaluate([[0.0], [3.0]]).tolist()
        [[0.0, 4.0], [9.0, 1.0]]
    """

    name = "problem"
    clips = True
    """Whether points are clipped to the box before they are scored. If not, the box only sets a scale."""
    differentiable = False
    """Whether it has `gradients`: by default, whether autograd can follow `traced` to the objectives."""
    without_gradient: tuple[int, ...] = ()
    """The objectives that are known to have none, such as an error rate. Descent warns of any others."""
    constraints_without_gradient: tuple[int, ...] = ()
    """The constraints that are known to have none, such as a least accuracy."""
    most_traced: int | None = None
    """The most points that `traced` takes at once, if memory sets a limit."""
    noisy = False
    """Whether a point's values vary from call to call. If so, a run ends by measuring its front again.

    This is about the objectives that the search learns from, as `assess` gives them. Dropout alone does not
    count, since it acts only in `gradients`, and such a problem has `has_validation`.
    """
    draws = False
    """Whether the run should seed the global generators for each batch, though the problem is not noisy."""
    n_state = 0
    """How many variables at the end of a point are state, such as batch norm's statistics, and not weights.

    Their gradient is 0, and their box has no width. `gradients` returns the updated points as `Evaluation.X`.
    """
    weight_matrices: tuple[WeightMatrix, ...] = ()
    """The layers within which descent may precondition the gradient, and so mix its entries."""
    has_validation = False
    """Whether `validate` gives the values that decide the front.

    That is so with held-out rows, and where `gradients` gives other values than `assess`.
    """
    validation_is_noisy = False
    """Whether those vary from call to call."""
    initial: Tensor | None = None
    """Points that every search should start from, (n, n_var)."""
    has_constraints = False
    """True if that is known before any evaluation."""
    sparse = False
    """Whether most variables of a good point are zero."""
    sparsity: Sparsity | None = None
    """For a network: which of its weights may be removed."""
    built_in = False
    """Whether `identity` says all there is to say. Other problems are recognised by their `contents`."""
    paper_units = False
    """Whether it has the units of the paper's problems, on which no optimizer rescales anything."""
    uses_autograd = True
    """False lets `minimize` run in torch's inference mode, where each small operation costs less."""
    metric = "igd"
    """The metric that suits `pareto_front`: "igd", or "hv" if that is only a reference point."""
    log_variables: tuple[int, ...] = ()
    """The positions of the variables that optimizers see on a log scale."""
    independent_noise = False
    """Whether it was given `noisy=True`. Its points then have draws of their own, and share no mini-batch."""

    def __init__(
        self,
        lower: Any,
        upper: Any,
        n_obj: int,
        *,
        integer: Any = None,
        maximize: Any = None,
        noisy: bool = False,
        log: Any = None,
        dtype: str | torch.dtype | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        given = given_box(lower, upper)
        self.n_obj, self.n_var = whole_number("n_obj", n_obj, 2), given.shape[1]
        self.integer = mask_of("integer", integer, self.n_var)
        """(n_var,) booleans. The bounds of these variables are whole numbers."""
        self.maximize = mask_of("maximize", maximize, self.n_obj)
        """(n_obj,) booleans. Optimizers never see it: the run loop gives them objectives to minimise."""
        self.has_integers, self.signs = bool(self.integer.any()), np.where(self.maximize, -1.0, 1.0)
        self.device = resolve_device(device)
        if dtype is None and (given[0, mask_of("log", log, self.n_var)] < _LEAST_FLOAT32).any():
            dtype = "float64"
        box, self.dtype = fitted_box(given, self.integer, dtype, self.device)
        if self.device.type == "mps" and self.dtype == torch.float64:
            raise InputError("device 'mps' has no float64; use float32 or another device")
        self.lower, self.upper = torch.tensor(box, dtype=self.dtype, device="cpu").to(self.device)
        self.host_lower, self.host_upper = box
        self.given_box = box if np.array_equal(box, given) else given
        self.declare(noisy=noisy, log=log)

    def declare(self, *, noisy: bool = False, log: Any = None) -> None:
        """Take the constructor's `noisy` and `log`. A default sets no attribute, which digests would see."""
        if not isinstance(noisy, bool | np.bool_):
            raise InputError(f"noisy must be True or False, not {noisy!r}")
        if noisy:
            self.noisy = self.independent_noise = True
        positions = np.flatnonzero(mask_of("log", log, self.n_var)).tolist()
        for j in positions:
            lower = self.host_lower[j] if self.integer[j] else self.given_box[0, j]
            if lower <= 0:
                raise InputError(
                    f"a log scale needs positive bounds, but variable {j} has the lower bound {lower:g}"
                )
            if lower < _LEAST_FLOAT32 and self.dtype == torch.float32:
                raise InputError(f"the lower bound of variable {j} is too small for float32; use float64")
        if positions:
            self.log_variables = tuple(positions)

    @property
    def front_is_noisy(self) -> bool:
        """Whether the values that decide the front vary from call to call."""
        return self.validation_is_noisy if self.has_validation else self.noisy

    def objectives(self, X: Tensor) -> Tensor:
        """Compute the objectives. A subclass defines this, and users call `evaluate`.

        Args:
            X: Points of shape (n, n_var), already checked and clipped. They must not be changed.

        Returns:
            A tensor of shape (n, n_obj).
        """
        raise InputError(f"{self.name} has bounds but no objectives; evaluate it yourself with ask and tell")

    def assess(self, X: Tensor) -> Evaluation:
        """Return all that the run loop learns from evaluating `X`. Override it to add constraints."""
        return Evaluation(self.objectives(X))

    def traced(self, X: Tensor) -> Evaluation:
        """`assess` with autograd's graph kept, for a `differentiable` problem. Rows must not interact."""
        return self.assess(X)

    def gradients(self, X: Tensor, slopes: Slopes) -> tuple[Evaluation, Tensor]:
        """The values at X, and at each point the gradient of their sum, weighted by `slopes`.

        A network is in training mode here, and in evaluation mode in `assess` and `validate`.
        """
        size = self.most_traced or len(X)
        parts = [self._backpropagate(X, slice(i, i + size), slopes) for i in range(0, len(X), size)]
        values, gradient, points = parts[0] if len(parts) == 1 else map(torch.cat, zip(*parts, strict=True))
        F, G = values[:, : self.n_obj], values[:, self.n_obj :]
        return Evaluation(F, G if G.shape[1] else None, points if self.n_state else None), gradient

    def _backpropagate(self, X: Tensor, rows: slice, slopes: Slopes) -> tuple[Tensor, Tensor, Tensor]:
        points, gradient = X[rows].clone().requires_grad_(), None
        try:
            F, G, updated = self.traced(points)
        except RuntimeError as error:
            if "numpy()" not in str(error):
                raise
            raise self._no_gradient(f'torch says "{error}"') from error
        values = F if G is None else torch.cat([F, G.reshape(len(F), -1).to(F)], 1)
        if F.requires_grad:
            (gradient,) = torch.autograd.grad(
                values, points, slopes(rows, values.detach()), allow_unused=True
            )
        if gradient is None:
            raise self._no_gradient("its objectives do not depend on the variables through autograd")
        return values.detach(), gradient, (points if updated is None else updated).detach()

    def _no_gradient(self, why: str) -> InputError:
        return InputError(
            f"{self.name} has no gradient: {why}. NumPy, .item(), .detach() and no_grad all cut it off. "
            "Keep to torch operations, or set differentiable=False."
        )

    def validate(self, X: Tensor) -> Evaluation:
        """The objectives and constraints by which X is judged, such as those on held-out rows."""
        return self.assess(X)

    def seeded(self, seed: int) -> AbstractContextManager[None]:
        """Inside, the global generators that a noisy problem draws from have this seed."""
        return seeded_globals(seed, self.device)

    def with_state(self, X: Tensor) -> Tensor:
        """Points that have only the weights get the state that the problem starts with."""
        if not self.n_state or X.shape[-1:] != (self.n_var - self.n_state,):
            return X
        return torch.cat([X, self.lower[-self.n_state :].to(X).expand(*X.shape[:-1], -1)], -1)

    def evaluator(self) -> AbstractContextManager[CallRunner | None]:
        """For the length of a run, a way to evaluate a batch in several calls, if `assess` has one."""
        return nullcontext()

    def evaluate(self, X: Any) -> Tensor:
        """Evaluate points outside a run. No gradient flows through.

        Args:
            X: Points of shape (n, n_var). As in a run, they are clipped to the box and integers are rounded.

        Returns:
            Their objectives, of shape (n, n_obj).
        """
        X = self.with_state(torch.as_tensor(X, dtype=self.dtype, device=self.device).detach())
        if X.ndim != 2 or X.shape[1] != self.n_var:
            raise InputError(f"{self.name} takes points of shape (n, {self.n_var}), not {tuple(X.shape)}")
        # A built-in problem shares out its own work, which torch's threads would hinder as they spin.
        with OwnThreads() if self.built_in else nullcontext():
            X = X.clamp(self.lower, self.upper) if self.clips else X
            return self.assess(self.round_(X.clone()) if self.has_integers else X).F

    def sample(self, n: int, rng: np.random.Generator) -> Tensor:
        """Draw `n` points for a first population with `rng`. By default they are uniform in the box."""
        shares = torch.from_numpy(rng.random((n, self.n_var), dtype=np.float32)).to(self.lower)
        if not self.has_integers:
            return shares.mul_(self.upper - self.lower).add_(self.lower)
        # Half a step beyond each bound, so that the two ends are as likely as any other whole number.
        lower, upper = (
            to_device(self.host_lower - self.integer / 2, shares),
            to_device(self.host_upper + self.integer / 2, shares),
        )
        return self.round_(shares.mul_(upper - lower).add_(lower)).clamp_(self.lower, self.upper)

    def round_(self, X: Tensor) -> Tensor:
        """Make the integer variables of X whole, in place."""
        return X.copy_(torch.where(to_index(self.integer, X), X.round().add_(0.0), X))  # + 0 turns −0 into 0

    def default_pop_size(self) -> int:
        """100, or fewer where the vectors are so long that 100 would strain the memory."""
        return min(_USUAL_POP_SIZE, max(_LEAST_POP_SIZE, _POPULATION_NUMBERS // self.n_var))

    def pareto_front(self) -> Tensor | None:
        """Return the reference front as a float64 tensor on the CPU, or None if it is unknown."""
        return None

    def doubts(self, X: Tensor, F: Array) -> list[str]:
        """What the user should be warned of, given the front that a run has ended with."""
        return []

    def as_begun(self, identity: Mapping[str, Any]) -> "Problem":
        """The problem with which a stored run goes on, given the `identity` that it had then."""
        return self

    def identity(self) -> dict[str, Any]:
        """JSON values that tell this problem from another. Checkpoints and studies compare them."""
        identity = {"name": self.name, "n_obj": self.n_obj, "n_var": self.n_var, "dtype": str(self.dtype)[6:]}
        for name, mask in (("integer", self.integer), ("maximize", self.maximize)):
            if mask.any():
                identity[name] = True if mask.all() else np.flatnonzero(mask).tolist()
        if self.independent_noise:
            identity["noisy"] = True
        if self.log_variables:
            identity["log"] = True if len(self.log_variables) == self.n_var else list(self.log_variables)
        return identity

    def contents(self) -> dict[str, Any]:
        """All that decides the problem's values. If any of it changes, stored runs are another problem's."""
        return {name: held for name, held in vars(self).items() if name != "device"} | {"class": type(self)}

    def __repr__(self) -> str:
        return f"<{self.name}: {self.n_obj} objectives, {self.n_var} variables>"
