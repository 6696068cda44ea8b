"""Importing this loads the compiled code and the fonts that most notebooks need."""

import io

from matplotlib.figure import Figure

import popage_nb as pa

model = pa.Model(pa.Rate(effects="age"), pa.Rate())
truth = dict(death=0.5, birth=0.5, effects={"death": {"age": 0.1}})
fit = pa.fit(model, pa.simulate(model, **truth, initial=100, horizon=1, rng=0))
fit.plot((figure := Figure()).subplots())
figure.savefig(io.BytesIO())
