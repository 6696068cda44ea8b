"""The populations that are measured, and one way to sample them many times."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

import popage_nb as pa
from measure.report import ROOT
from popage_nb.model.examples import Example
from popage_nb.support.checks import Array
from popage_nb.support.parallel import replicate


@dataclass(frozen=True)
class Case:
    """An example, how long it is watched, and its founders as a share of K."""

    example: Example
    horizon: float = 1
    density: float = 1

    @property
    def model(self) -> pa.Model:
        return self.example.model

    @property
    def truth(self) -> Array:
        return np.array(self.example.death + self.example.birth)

    @property
    def rates(self) -> dict[str, Any]:
        return dict(model=self.model, death=self.example.death, birth=self.example.birth)

    def setting(self, K: int) -> dict[str, Any]:
        """The arguments of `simulate` and `limit`."""
        return dict(self.rates, initial=round(K * self.density), K=K, horizon=self.horizon)

    def sample(self, K: int, rng: Generator | int) -> pa.History:
        return pa.simulate(**self.setting(K), rng=rng)

    def study(self, **options: Any) -> pa.Study:
        return pa.study(**self.rates, horizon=self.horizon, initial_density=self.density, **options)


LOGISTIC = Example(
    pa.Model(pa.Rate() + pa.Rate(density=pa.Ages()), pa.Rate()), (0.2, 0.8), (1,), ("h₀", "h₁", "b")
)
NAMES = ("constant", "population", "age", "population_age")
PAPER = {name: Case(getattr(pa.examples, name)) for name in NAMES}
CASES = PAPER | {"logistic": Case(LOGISTIC, horizon=6, density=0.1)}
WANDERING = Case(replace(pa.examples.constant, death=(1,), birth=(1,)), horizon=5)


def reference(name: str) -> Any:
    """A file of values from independent implementations."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text("utf-8"))


def repeat(job: Callable[[Generator], Any], n: int, n_jobs: int) -> Array:
    """The results of `n` seeded replicates."""

    def quietly(_: int, rng: Generator) -> Any:
        with warnings.catch_warnings(action="ignore", category=pa.FragileWarning):
            return job(rng)

    return np.array(replicate(quietly, range(n), 1, n_jobs, False))
