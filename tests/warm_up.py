"""Importing this loads the compiled code and the fonts that most notebooks need."""

import io
from math import inf

from matplotlib.figure import Figure

import popage_nb as pa
from popage_nb.support.compiling import TieredLoop

# Otherwise each notebook would begin in the interpreter, and then load the compiled code anew.
TieredLoop.seconds_interpreted = inf
paper = pa.examples.population_age
sample = pa.simulate(
    paper.model, death=paper.death, birth=paper.birth, initial=1000, horizon=1, rng=0
)
for method in ("efficient", "paper"):
    pa.fit(paper.model, sample, method=method).table()

model = pa.Model(pa.Rate(effects="age"), pa.Rate())
truth = dict(death=0.5, birth=0.5, effects={"death": {"age": 0.1}})
fit = pa.fit(model, pa.simulate(model, **truth, initial=100, horizon=1, rng=0))
fit.plot((figure := Figure()).subplots())
figure.savefig(io.BytesIO())
